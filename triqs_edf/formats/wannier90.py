"""Read the Hamiltonian that Wannier90 writes with `write_hr` or `write_tb`."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..base.text import read_text
from ..errors import InputError
from . import foreign

Vector = tuple[int, int, int]
Element = tuple[Vector, int, int]  # R, m, n; the orbitals count from 1, as in the file
Table = dict[Element, tuple[complex, int]]  # the value, and the line that it came from

# Wannier90 prints six decimals, so H(R) and H(−R)† may differ in the last one.
_HERMITICITY_TOLERANCE = 5e-6
_SPELLINGS = str.maketrans({",": " ", "−": "-"})
_COLUMNS = re.compile("(.{5})" * 5 + "(.{12})" * 2)  # Fortran's (5I5, 2F12.6)


def read_hoppings(path: str | os.PathLike[str]) -> dict[Vector, np.ndarray]:
    """The matrices H(R)[m, n] = <m, 0|H|n, R> of a `seed_hr.dat` or `seed_tb.dat`, in its units (eV).

    H(k) = Σ_R exp(i k·R) H(R) holds with no further factor: the degeneracy weights are divided out,
    and each element is shared among the vectors R + T of `seed_wsvec.dat` if that file lies beside it.
    """
    path = Path(path)
    if kind := foreign.by_signature(path):
        raise _foreign(path, kind)
    source = _Source(path)
    in_blocks = foreign.is_tight_binding(path)
    try:
        size, table = _read_elements(source, in_blocks)
    except InputError:
        if not in_blocks and (kind := foreign.by_appearance(path)):
            raise _foreign(path, kind) from None
        raise
    _check_hermitian(table, source)
    shifts = source.path.with_name(re.sub(r"_(hr|tb)(?=\.\w+$|$)", "_wsvec", source.path.name))
    if shifts != source.path and shifts.exists():
        table = _apply_shifts(table, _Source(shifts))
    return _matrices(size, table)


def _foreign(path: Path, kind: str) -> InputError:
    return InputError(
        f"{path} is not an _hr.dat file: it is {kind}. Wannier90 writes seed_hr.dat with write_hr = .true."
    )


class _Source:
    """The lines of a file that hold data, as lists of words, and errors that name the current line."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.line = 1
        self.lines = read_text(path, "the Wannier90 file").split("\n")
        self._rows = self._split()

    def _split(self) -> Iterator[list[str]]:
        for number, text in enumerate(self.lines, start=1):
            words = text.partition("#")[0].partition("!")[0].translate(_SPELLINGS).split()
            if words:
                self.line = number
                yield words

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line or self.line}: {message}.")

    def unexpected(self, what: str) -> InputError:
        return self.error(f"expected {what}, found {self.lines[self.line - 1].strip()[:80]!r}")

    def row(self, what: str) -> list[str]:
        words = next(self._rows, None)
        if words is None:
            raise self.error(f"the file ends here, before {what}")
        return words

    def first_row(self, width: int, what: str) -> list[str]:
        """The first row of data. Above it stands a free comment, which typed files may lack or extend."""
        words = self.row(what)
        if len(words) != width or not all(word.lstrip("+-").isdigit() for word in words):
            words = self.row(what)
        while words[0][0].isalpha():
            words = self.row(what)
        return words

    def integers(self, words: list[str], count: int, what: str) -> list[int]:
        try:
            if len(words) == count:
                return [int(word) for word in words]
        except ValueError:
            pass
        raise self.unexpected(what)

    def count(self, what: str, words: list[str] | None = None) -> int:
        (value,) = self.integers(words or self.row(what), 1, what)
        if value < 1:
            raise self.unexpected(f"{what}, a positive integer")
        return value

    def end(self, what: str) -> None:
        if next(self._rows, None) is not None:
            raise self.unexpected(f"the end of the file after {what}")


def _read_weights(source: _Source, count: int) -> list[int]:
    weights: list[int] = []
    while len(weights) < count:
        what = f"the last {count - len(weights)} of {count} degeneracy weights (positive integers)"
        words = source.row(what)
        weights += source.integers(words, len(words), what)
        if len(weights) > count or min(weights) < 1:
            raise source.unexpected(what)
    return weights


def _read_element(source: _Source, size: int, position: str, block: list[str]) -> tuple[Element, complex]:
    """`block` holds the words of R, where that stands above its elements and not in each row."""
    what = "the four columns m n Re(H) Im(H)" if block else "the seven columns R1 R2 R3 m n Re(H) Im(H)"
    words = block + source.row(position)
    if len(words) < 7:
        words = _parted(source.lines[source.line - 1], words)
    r1, r2, r3, m, n = source.integers(words[:-2], 5, what)
    try:
        real, imaginary = (float(word.lower().replace("d", "e")) for word in words[5:])
    except ValueError:
        raise source.unexpected(what) from None
    if not math.isfinite(real + imaginary):
        raise source.unexpected("a finite matrix element")
    if not (1 <= m <= size and 1 <= n <= size):
        raise source.unexpected(f"orbital indices from 1 to {size}")
    return ((r1, r2, r3), m, n), complex(real, imaginary)


def _parted(line: str, words: list[str]) -> list[str]:
    """The words of a row whose fixed columns touch, as they do from −1000 eV or 10000 eV on."""
    if (columns := _COLUMNS.fullmatch(line.rstrip())) and all(len(text.split()) == 1 for text in columns.groups()):
        return [text.strip() for text in columns.groups()]
    return re.sub(r"(?<=\d)-(?=\d+\.)", " -", " ".join(words)).split()


def _read_elements(source: _Source, in_blocks: bool) -> tuple[int, Table]:
    """The number of orbitals, and every element divided by the weight of its R.

    A `_tb.dat` has them `in_blocks`, after its lattice vectors and before the position matrix, which is not read.
    """
    what = "the number of Wannier functions"
    words = source.first_row(1, what)
    while in_blocks and len(words) > 1:
        words = source.row(what)
    size = source.count(what, words)
    weights = _read_weights(source, source.count("the number of lattice vectors"))
    total = len(weights) * size**2
    announced = f"{total} matrix elements ({len(weights)} lattice vectors of {size}×{size})"
    order: dict[Vector, int] = {}
    table: Table = {}
    block: list[str] = []
    for index in range(total):
        if in_blocks and index % size**2 == 0:
            block = source.row(f"lattice vector {index // size**2 + 1} of {len(weights)}")
            source.integers(block, 3, "a lattice vector R1 R2 R3")
        element, value = _read_element(source, size, f"number {index + 1} of {announced}", block)
        if element in table:
            raise source.error(f"{_name(element)} was already given on line {table[element][1]}")
        position = order.setdefault(element[0], len(order))
        if position == len(weights):
            raise source.error(f"R = {element[0]} is one lattice vector too many for {announced}")
        table[element] = value / weights[position], source.line
    if not in_blocks:
        source.end(announced)
    return size, table


def _apply_shifts(table: Table, source: _Source) -> Table:
    """Share each element equally among its nearest periodic images R + T."""
    # With this setting Wannier90 has shifted the elements itself, and the file is only a record.
    if any("write_ndegen_applied=.true." in text.lower().replace(" ", "") for text in source.lines[:3]):
        return table
    shifted: Table = {}
    waiting = dict(table)
    while waiting:
        what = f"the shifts of {_name(next(iter(waiting)))}"
        words = source.row(what) if shifted else source.first_row(5, what)
        r1, r2, r3, m, n = source.integers(words, 5, "the five columns R1 R2 R3 m n")
        element, line = ((r1, r2, r3), m, n), source.line
        if element not in waiting:
            fault = "is listed twice" if element in table else "is not in the _hr.dat file beside it"
            raise source.error(f"{_name(element)} {fault}; are both files from the same run?")
        value = waiting.pop(element)[0]
        count = source.count("the number of shifts")
        for _ in range(count):
            t1, t2, t3 = source.integers(source.row("a shift"), 3, "a shift T1 T2 T3")
            image = ((r1 + t1, r2 + t2, r3 + t3), m, n)
            shifted[image] = shifted.get(image, (0j,))[0] + value / count, line
    source.end(f"the {len(table)} matrix elements of the _hr.dat file beside it")
    _check_hermitian(shifted, source)
    return shifted


def _name(element: Element) -> str:
    return "the element ({1}, {2}) of R = {0}".format(*element)


def _partner(element: Element) -> Element:
    (r1, r2, r3), m, n = element
    return (-r1, -r2, -r3), n, m


def _check_hermitian(table: Table, source: _Source) -> None:
    for element, (value, line) in table.items():
        other, other_line = table.get(_partner(element), (0j, 0))
        if abs(value - other.conjugate()) > _HERMITICITY_TOLERANCE:
            if element == _partner(element):
                level = f"the level of orbital {element[1]} is not real: its imaginary part is {value.imag:.3g}"
                raise source.error(level, line)
            found = f"is {other:.6f} (line {other_line})" if other_line else "is missing"
            raise source.error(
                f"H is not Hermitian: divided by its weight, {_name(element)} is {value:.6f}, "
                f"but {_name(_partner(element))} {found}",
                line,
            )


def _matrices(size: int, table: Table) -> dict[Vector, np.ndarray]:
    """Average each element with its Hermitian partner, which removes the rounding."""
    hoppings: dict[Vector, np.ndarray] = {}
    for element, (value, _) in table.items():
        for (vector, m, n), half in ((element, value / 2), (_partner(element), value.conjugate() / 2)):
            if vector not in hoppings:
                hoppings[vector] = np.zeros((size, size), complex)
            hoppings[vector][m - 1, n - 1] += half
    return hoppings
