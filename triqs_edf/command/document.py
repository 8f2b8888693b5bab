"""A TOML file as people type it: its syntax, and tables whose keys are checked and may have any letter case."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..base.limits import KEY_PARTS
from ..errors import InputError, unknown

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_SLIPS = {
    r"[“”„‘’«»]": 'Use straight quotes, as in "square".',
    r"[\u00a0\u200b\u2212\u2013\u3000\ufeff]": "It holds a typographic space or minus sign; type it again.",
    r'=\s*"[^"]*\\': "Write a path with / between its folders.",
    r"=\s*[-+]?\d+,\d+\s*$": "Write a decimal point, or brackets around a list.",
    r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d)|[\d.]+[dD][-+]?\d)": "Write numbers as 0.5, 4.0 or 1e-3.",
    r"=.*\d\s*[*/]": "Write the number itself: a job file does no arithmetic.",
    r"=\s*[A-Za-z]": 'Put text in quotes, as in "square".',
    r"^\s*\w+\s*:": "Write key = value.",
    r"^\s*(;|//|!|%)": "A comment starts with #.",
}
_KEY = r"""(?:[\w-]+|"(?:[^"\\\n]|\\.){0,200}"|'[^'\n]{0,200}')"""
_LONG_KEY = re.compile(rf"(?<![\w-])(?:{_KEY}[ \t]*\.[ \t]*){{{KEY_PARTS}}}")


def parse(text: str) -> dict[str, Any]:
    """The tables of a TOML text. Python's True and False are taken too."""
    if key := _LONG_KEY.search(re.sub(r"(?m)^[ \t]*#.*", "", text)):
        number = key.string.count("\n", 0, key.start()) + 1
        raise InputError(f"Line {number} has a dotted key of more than {KEY_PARTS} parts.")
    lines = text.split("\n")
    while True:
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except RecursionError:
            raise InputError("Its brackets are nested too deeply.") from None
        except ValueError as error:
            fault, _, position = str(error).rpartition(" (at ")
        if not (place := re.match(r"line (\d+), column (\d+)", position)):
            raise InputError(f"This is not valid TOML ({fault or position}). Is a bracket or a quote left open?")
        number, column = int(place[1]), int(place[2]) - 1
        line = lines[number - 1]
        word = re.match(r"(true|false)\b", line[column:], re.IGNORECASE)
        if word is None or word[0].islower():
            raise InputError(f"Line {number} is not valid TOML: {line.strip()[:80]!r}. {_advice(line, fault)}")
        lines[number - 1] = line[:column] + word[0].lower() + line[column + word.end() :]


def _advice(line: str, fault: str) -> str:
    if fault.startswith(("Cannot overwrite", "Cannot declare")):
        return "It is given twice."
    code = line.partition("#")[0]
    return next((advice for pattern, advice in _SLIPS.items() if re.search(pattern, code)), f"{fault}.")


class Table:
    """One table of a job file. `expect` checks its keys and gives them their proper spelling."""

    def __init__(self, label: str, content: Any, folder: Path, homes: Mapping[str, str] | None = None) -> None:
        """`homes` says where the keys of other tables belong, by their lower-case names."""
        if not isinstance(content, dict):
            raise InputError(f"{label} must be a table of keys and values; got {content!r}.")
        self.label, self.folder, self._homes = label, folder, homes or {}
        self.values: dict[str, Any] = dict(content)

    def expect(self, keys: Iterable[str], label: str | None = None) -> Table:
        """Refuse any other key, and a key that is given twice in different letter case."""
        valid, typed = list(dict.fromkeys(keys)), dict[str, str]()
        for key in self.values:
            matches = [key] if key in valid else [known for known in valid if _plain(known) == _plain(key)]
            if len(matches) != 1:
                raise self._unknown(key, valid, label or self.label)
            if typed.setdefault(matches[0], key) != key:
                raise InputError(f"{self.label} has both {typed[matches[0]]!r} and {key!r}, which are the same key.")
        self.values = {proper: self.values[key] for proper, key in typed.items()}
        return self

    def _unknown(self, key: str, valid: list[str], label: str) -> InputError:
        if key.lower() == "t" and (key == "T" or "t" not in valid):
            return InputError(
                f"Unknown key {key!r} in {label}. The temperature is 'temperature' in [state] or [scan], "
                "and the hopping of a built-in lattice is 't' in [lattice]."
            )
        if (home := self._homes.get(_plain(key), self.label)) != self.label:
            return InputError(f"The key {key!r} belongs in {home}, not in {label}.")
        return unknown(f"key in {label}:", key, valid)

    def take(self, key: str, default: Any = None) -> Any:
        """Remove and return a value before `expect`, where it decides which other keys are valid."""
        typed = [found for found in self.values if _plain(found) == key]
        if len(typed) > 1:
            raise InputError(f"{self.label} has both {typed[0]!r} and {typed[1]!r}, which are the same key.")
        return self.values.pop(typed[0]) if typed else default

    def choice(self, key: str, value: Any, valid: Iterable[str]) -> str:
        """The one of `valid` that `value` spells."""
        by_spelling = {_plain(name): name for name in valid}
        if _plain(str(value)) not in by_spelling:
            raise unknown(f"{key} in {self.label}:", value, by_spelling.values())
        return by_spelling[_plain(str(value))]

    def required(self, key: str) -> Any:
        if key not in self.values:
            raise InputError(f"{self.label} needs the key {key!r}.")
        return self.values[key]

    def only(self, keys: Iterable[str]) -> dict[str, Any]:
        """Those of `keys` that are given."""
        return {key: self.values[key] for key in keys if key in self.values}

    def text(self, key: str, default: str | None = None) -> str:
        value = self.required(key) if default is None else self.values.get(key, default)
        if not isinstance(value, str):
            raise InputError(f"{key} in {self.label} must be text in quotes; got {value!r}.")
        if "\ufffd" in value:
            raise InputError(f"{key} in {self.label} is garbled: {value!r}. Save as UTF-8.")
        if re.search(r"[\x00-\x1f\x7f-\x9f]", value):  # as "\\t" makes one in a Windows path
            raise InputError(f"{key} in {self.label} holds a control character: {value!r}; write / in paths.")
        return value.strip()

    def flag(self, key: str) -> bool:
        if not isinstance(value := self.values.get(key, False), bool):
            raise InputError(f"{key} in {self.label} must be true or false, with no quotes; got {value!r}.")
        return value

    def path(self, key: str) -> Path:
        """A file name, counted from the folder of the job file."""
        if not (name := self.text(key)):
            raise InputError(f"{key} in {self.label} is empty.")
        return self.folder / os.path.expanduser(name)

    def inner(self, label: str, content: Any) -> Table:
        """A table inside this one."""
        return Table(f"{label} of {self.label}", content, self.folder)


def _plain(name: str) -> str:
    return re.sub(r"[-\s]", "_", name.strip().lower())
