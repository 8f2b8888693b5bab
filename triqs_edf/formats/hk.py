"""A table of H(k): that of w2dynamics, or the general H(k) text of dft_tools."""

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from ..base.linalg import Array, dagger
from ..base.text import read_text
from ..errors import InputError
from . import foreign

Rows = list[tuple[int, list[str]]]  # the words of each line that has any, with its number
Entry = tuple[int, ...]  # atom, sort, l, size


@dataclass(frozen=True, eq=False)
class Table:
    """w2dynamics' has `k`, in the file's own units. That of dft_tools has the others."""

    h_k: Array  # [point, a, b]
    weights: Array  # [point], with the sum 1
    k: Array | None = None
    density: float | None = None
    shells: tuple[Entry, ...] = ()
    correlated: tuple[Entry, ...] = ()


def read_hk(path: Path) -> Table:
    """Either format. That of dft_tools has the number of k-points alone on its first line."""
    if kind := foreign.by_signature(path):
        raise InputError(f"{path} is not a table of H(k): it is {kind}.")
    text = read_text(path, "the table of H(k)").replace("−", "-").translate(dict.fromkeys(b",()", " "))
    lines = enumerate(text.split("\n"), start=1)
    rows = [(number, words) for number, line in lines if (words := re.split("[#!]", line)[0].split())]
    return _of_dft_tools(rows, path) if rows and len(rows[0][1]) == 1 else _of_w2dynamics(rows, path)


def _of_w2dynamics(rows: Rows, path: Path) -> Table:
    """After the header, each k has its three coordinates and then the rows of H, as pairs Re, Im."""
    count, size, rows = _header(rows, path)
    numbers, width = _numbers(rows, path), 3 + 2 * size**2
    if len(numbers) != count * width:
        raise _wrong_length(path, count, size, count * width, len(numbers))
    table = numbers.reshape(count, width)
    h_k = (table[:, 3::2] + 1j * table[:, 4::2]).reshape(count, size, size)
    return Table(_hermitian([h_k], path)[0], np.full(count, 1 / count), table[:, :3])


def _header(rows: Rows, path: Path) -> tuple[int, int, Rows]:
    """The numbers of k-points and of orbitals, in any of the three generations of the header, and the other rows."""
    try:
        if rows[0][1][0] == "VERSION":
            count, atoms = map(int, rows[1][1])
            size, start = sum(int(words[0]) + int(words[1]) for _, words in rows[2 : 2 + atoms]), 2 + atoms
        else:
            count, *sizes = map(int, rows[0][1])
            size, start = sizes[0] if len(sizes) == 2 else sizes[0] * (sizes[1] + sizes[2]), 1
        if min(count, size) > 0:
            return count, size, rows[start:]
    except (ValueError, IndexError):
        pass
    raise _no_table(path)


def _of_dft_tools(rows: Rows, path: Path) -> Table:
    """The header, perhaps a weight for each k, and then H at each k, with no coordinates."""
    words = iter([(number, word) for number, own in rows for word in own])

    def integers(count: int, what: str, least: int = 0) -> Entry:
        found = list(islice(words, count))
        for line, word in found:
            if (value := _number(word, line, path)) % 1 or not least <= value < 1e9:
                raise InputError(f"{path}, line {line}: dft_tools' general H(k) has {what} here; found {word[:40]!r}.")
        if len(found) < count:
            raise InputError(f"{path} ends where dft_tools' general H(k) has {what}.")
        return tuple(int(_number(word, line, path)) for line, word in found)

    def listed(what: str, width: int) -> tuple[Entry, ...]:
        (count,) = integers(1, f"the number of {what}s", 1)
        entries = tuple(integers(width, f"{width} integers for a {what}") for _ in range(count))
        if not all(entry[3] for entry in entries):
            raise InputError(f"{path} has a {what} with no orbitals.")
        return entries

    if len(rows) < 2 or not rows[0][1][0].lstrip("+")[:1].isdigit():
        raise _no_table(path)
    (count,), (line, word) = integers(1, "the number of k-points", 1), next(words)
    density, shells, correlated = _number(word, line, path), listed("shell", 4), listed("correlated shell", 6)
    if any(entry[4] for entry in correlated):
        raise InputError(
            f"{path} has spin-orbit coupling (SO = 1). Convert it to an archive of dft_tools, which read_dmft takes."
        )
    for _ in {entry[1:3] for entry in correlated}:
        integers(integers(1, "the number of a shell's representations")[0], "the sizes of a shell's representations")
    rest = list(words)
    numbers = np.array([_number(word, line, path) for line, word in rest])
    size = sum(entry[3] for entry in shells)
    width, excess = divmod(len(numbers), count)
    if excess or width - width % 2 not in (2 * size**2, size * (size + 1)):
        raise _wrong_length(path, count, size, 2 * count * size**2, len(numbers))
    start = count * (width % 2)
    weights = numbers[:start] if start else np.ones(count)
    if weights.min() < 0 or not weights.any():
        raise InputError(f"{path} has one number more for each k-point than H takes, and they are no weights.")
    splits_pairs = bool((np.unique([line for line, _ in rest[start:]], return_counts=True)[1] % 2).any())
    h_k = _matrices(numbers[start:].reshape(count, -1), size, splits_pairs, path)
    return Table(h_k, weights / weights.sum(), None, density, shells, tuple(entry[:4] for entry in correlated))


def _matrices(table: Array, size: int, splits_pairs: bool, path: Path) -> Array:
    """H from all of it or its upper triangle, with the real parts first or in pairs: the one way that is Hermitian."""
    is_whole = table.shape[1] == 2 * size**2
    a, b = np.indices((size, size)).reshape(2, -1) if is_whole else np.triu_indices(size)
    trials = []
    for values in (table[:, : len(a)] + 1j * table[:, len(a) :], table[:, ::2] + 1j * table[:, 1::2]):
        trials.append(np.zeros((len(table), size, size), complex))
        trials[-1][:, b, a] = values.conj()
        trials[-1][:, a, b] = values
    first, *others = _hermitian(trials, path)
    if others and not splits_pairs and not np.allclose(first, others[0]):
        raise InputError(f"{path} may have the real parts first, or pairs Re, Im. Write all of H, not its triangle.")
    return first


def _hermitian(trials: list[Array], path: Path) -> list[Array]:
    """Those of these H[point, a, b] that are Hermitian. There must be one."""
    faults = [np.abs(h_k - dagger(h_k)).max(axis=(1, 2)) for h_k in trials]
    allowed = 1e-5 * max(np.abs(trials[0]).max(), 1)
    if found := [(h + dagger(h)) / 2 for h, fault in zip(trials, faults, strict=True) if fault.max() <= allowed]:
        return found
    least = min(faults, key=np.sum)
    raise InputError(f"{path}: H is not Hermitian at k-point number {least.argmax() + 1}, by {least.max():.2g}.")


def _no_table(path: Path) -> InputError:
    return InputError(
        f"{path} is not a table of H(k). For w2dynamics its first line holds three integers, the numbers of k-points, "
        "of orbitals and of bands; in dft_tools' general H(k), the number of k-points alone."
    )


def _wrong_length(path: Path, count: int, size: int, needed: int, held: int) -> InputError:
    return InputError(
        f"{path} announces {count} k-points with {size} orbital(s), which takes {needed} numbers; it holds {held}."
    )


def _numbers(rows: Rows, path: Path) -> Array:
    return np.array([_number(word, number, path) for number, words in rows for word in words])


def _number(word: str, line: int, path: Path) -> float:
    try:
        if np.isfinite(value := float(word.lower().replace("d", "e"))):
            return value
    except ValueError:
        pass
    raise InputError(f"{path}, line {line}: expected a finite number, found {word[:40]!r}.")
