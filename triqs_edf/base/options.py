"""Options that are declared once, and the checks on plain input values."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any, Generic, TypeVar, overload

import numpy as np

from ..errors import InputError, unknown

T = TypeVar("T")


def real(name: str, value: object) -> float:
    """`value` as a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    with suppress(OverflowError):
        if isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < 1e100:
            return float(value)
    raise InputError(f"{name} must be a finite real number; got {value!r}.")


def positive(name: str, value: object) -> float:
    """`value` as a float above zero."""
    number = real(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive; got {value!r}.")
    return number


def integer(name: str, value: object) -> int:
    """`value` as an int; 4.0 counts as 4."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise InputError(f"{name} must be an integer; got {value!r}.")
    if not abs(number := int(value)) < 2**63:  # type: ignore[call-overload]
        raise InputError(f"{name} is too large: {value!r}.")
    return number


def requested(name: str, given: object, example: str) -> dict[str, Any] | None:
    """The options of a setting that may be True or a dict, or None if it is off."""
    if given is None or given is False:
        return None
    if given is True:
        return {}
    if not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
        raise InputError(f"{name} must be True, or a dict of options such as {example}; got {given!r}.")
    return dict(given)


def own_copy(value: Any) -> Any:
    """A copy that shares no dict, list or array with `value`. Other objects may not allow copies, and are shared."""
    if type(value) is dict:
        return {key: own_copy(member) for key, member in value.items()}
    if type(value) in (list, tuple, set):
        return type(value)(map(own_copy, value))
    return value.copy() if isinstance(value, np.ndarray) else value


class Option(Generic[T]):
    """One option of a plugin, declared as a class attribute and read as an instance attribute.

    `meaning` is what `triqs-edf plugins` says of it. A value must be among `choices`, or from `minimum` to `maximum`.
    Its type is that of `default`; give `type` where the default is None. It is one of bool, int, float, str, list and
    dict, so that the value fits in a job file and in an archive. Example: `sites = Option(3, "bath sites", minimum=1)`.
    """

    def __init__(
        self,
        default: T,
        meaning: str,
        *,
        type: type | None = None,
        choices: tuple[Any, ...] = (),
        minimum: float | None = None,
        maximum: float | None = None,
    ) -> None:
        self.default, self.meaning, self.choices = default, meaning, choices
        self.type = type or default.__class__
        self.minimum, self.maximum = minimum, maximum

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, instance: None, owner: type) -> Option[T]: ...
    @overload
    def __get__(self, instance: Configurable, owner: type) -> T: ...
    def __get__(self, instance: Configurable | None, owner: type) -> Option[T] | T:
        return self if instance is None else instance.options[self.name]

    def __set__(self, instance: Configurable, value: T) -> None:
        instance.options[self.name] = self.checked(value, self.name)

    def checked(self, value: Any, label: str) -> Any:
        """`value` in the declared type, or an InputError that names `label`."""
        if value is None and self.default is None:
            return None
        value = self._converted(value, label)
        if self.choices:
            by_text = {str(choice).lower(): choice for choice in self.choices}
            if str(value).lower() not in by_text:
                raise unknown(f"value of {label}:", value, map(str, self.choices))
            return by_text[str(value).lower()]
        if self.minimum is not None and value < self.minimum:
            raise InputError(f"{label} must be at least {self.minimum:g}; got {value!r}.")
        if self.maximum is not None and value > self.maximum:
            raise InputError(f"{label} must be at most {self.maximum:g}; got {value!r}.")
        return value

    def _converted(self, value: Any, label: str) -> Any:
        if self.type is float:
            return real(label, value)
        if self.type is int:
            return integer(label, value)
        alike: dict[type, Any] = {bool: (bool, np.bool_), dict: Mapping, list: (list, tuple)}
        if not isinstance(value, alike.get(self.type, self.type)):
            raise InputError(f"{label} must be a {self.type.__name__}; got {value!r}.")
        return own_copy(self.type(value)) if self.type in alike else value


class Configurable:
    """An object whose constructor takes, and checks, the `Option`s that its class declares."""

    def __init__(self, /, **values: Any) -> None:
        declared = self.declared()
        self.options: dict[str, Any] = {name: own_copy(option.default) for name, option in declared.items()}
        for name, value in values.items():
            if name not in declared:
                raise unknown(f"option of {self.label()}:", name, self._known_names())
            self.options[name] = declared[name].checked(value, f"option {name!r} of {self.label()}")

    @classmethod
    def declared(cls) -> dict[str, Option[Any]]:
        """The options of this class, by name."""
        found = {name: value for base in reversed(cls.__mro__) for name, value in vars(base).items()}
        return {name: value for name, value in found.items() if isinstance(value, Option)}

    def label(self) -> str:
        """What error messages call this object."""
        return type(self).__name__

    def _known_names(self) -> list[str]:
        return list(self.declared())
