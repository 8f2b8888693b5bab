"""Recognise a Hamiltonian that lists both spins, which would pass for twice as many orbitals, and put it in order."""

import itertools
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..base.linalg import Array
from ..base.text import read_text
from ..errors import InputError
from .labels import split_spin

# Wannier functions are localised numerically, so the two spins agree only to this fraction of the bandwidth.
PAIRED = 1e-3
ORDERS = "alternating", "blocks"
_GENERAL_K = np.array([[0.37, 1.13, 2.41], [2.03, -0.71, 0.59], [-1.31, 2.77, -1.87]])
_TIME_REVERSAL_K = np.pi * np.array(list(itertools.product((0, 1), repeat=3)))


def kept_indices(
    hoppings: Mapping[Any, Array], source: object, spinors: bool | str | None
) -> tuple[dict[Any, Array], Array | None]:
    """The hoppings {R: H(R)} from `source`, where `spinors` says whether they list both spins, or in which order.

    Where the spins mix or differ, H gets the indices 2a + σ, and their former places come with it.
    Otherwise it is that of one spin.
    """
    if not (
        spinors is None or isinstance(spinors, bool | np.bool_) or (isinstance(spinors, str) and spinors in ORDERS)
    ):
        raise InputError(f"spinors must be true, false, {' or '.join(map(repr, ORDERS))}; got {spinors!r}.")
    if not spinors:
        return dict(hoppings), None
    vectors, matrices = _arrays(hoppings)
    tried = _orders(matrices.shape[1], source, spinors)
    each, tolerance = [matrices[:, order][:, :, order] for order in tried], _tolerance(vectors, matrices)
    for h in each:
        if np.abs(_spin_dependent(h)).max() <= tolerance:
            return dict(zip(hoppings, (h[:, ::2, ::2] + h[:, 1::2, 1::2]) / 2, strict=True)), None
    best = _likeliest(each, tolerance, source)
    return dict(zip(hoppings, each[best], strict=True)), tried[best]


def order_of(h_k: Array, source: str) -> Array:
    """The former places of the indices 2a + σ: the order in which H, at some k, depends far less on the spin."""
    tried = _orders(h_k.shape[1], source, True)
    sizes = [float(np.linalg.norm(_spin_dependent(h_k[:, order][:, :, order]))) for order in tried]
    if len(tried) > 1 and 2 * min(sizes) >= max(sizes):
        raise InputError(f"The bands do not show the order of the spins in {source}. Use from_wannier90(spinors=...).")
    return tried[int(np.argmin(sizes))]


def time_reversal(size: int) -> Array:
    """Its matrix on so many indices 2a + σ, beside the complex conjugation."""
    return np.kron(np.eye(size // 2, dtype=complex), [[0, 1], [-1, 0]])


def _orders(size: int, source: object, named: bool | str) -> list[Array]:
    if size % 2:
        raise InputError(f"{source} cannot hold spinors: its number of functions, {size}, is odd.")
    orders = dict(zip(ORDERS, (np.arange(size), np.arange(size).reshape(2, -1).T.ravel()), strict=True))
    return [orders[named]] if isinstance(named, str) else list(orders.values())[: 1 + (size > 2)]


def _spin_dependent(h: Array) -> Array:
    return np.array([h[:, ::2, ::2] - h[:, 1::2, 1::2], h[:, ::2, 1::2], h[:, 1::2, ::2]])


def _likeliest(each: list[Array], tolerance: float, source: object) -> int:
    """The order in which H is even under time reversal, and else that in which it depends far less on the spin."""
    flip = time_reversal(each[0].shape[1])
    even = [np.abs(flip @ h.conj() @ flip.T - h).max() <= tolerance for h in each]
    sizes = [
        float(np.linalg.norm(_spin_dependent(h))) if kept or not any(even) else np.inf
        for h, kept in zip(each, even, strict=True)
    ]
    if len(each) > 1 and 2 * min(sizes) > max(sizes):
        raise InputError(
            f"The hoppings of {source} do not show the order of the spins. Set spinors='alternating' if each "
            "orbital's two spins follow one another, or spinors='blocks' if all of one spin come first."
        )
    return int(np.argmin(sizes))


def _arrays(hoppings: Mapping[Any, Array]) -> tuple[Array, Array]:
    return np.array(list(hoppings)), np.array(list(hoppings.values()))


def refuse_spinor_file(hoppings: Mapping[Any, Array], path: Path) -> None:
    """Refuse a file that seems to list both spins. The input of Wannier90 decides, where it lies beside the file."""
    win = path.with_name(re.sub(r"(_hr|_tb)?(\.\w+)?$", "", path.name, count=1) + ".win")
    if win.is_file():
        text = re.sub("[!#].*", "", read_text(win, "the Wannier90 input")).lower()
        evidence = f"{win.name} sets spinors" if re.search(r"^\s*spinors\b[\s=:]*\.?t", text, re.MULTILINE) else None
    else:
        evidence = paired_bands(hoppings)
    if evidence:
        raise InputError(
            f"{path} seems to hold spinors: {evidence}. Its {len(next(iter(hoppings.values())))} Wannier functions "
            "would be taken for as many orbitals, each with two spins. If they are spinors, set spinors=True. "
            "If they are distinct orbitals, set spinors=False. (In a job file: spinors = true or false in [lattice].)"
        )


def spin_order(names: Sequence[str]) -> list[int] | None:
    """Where orbitals are named like "xy_up" and "xy_dn", their places with each spin up just before its spin down."""
    with suppress(InputError):
        parsed = [split_spin(name) for name in names]
        up, down = ([i for i, (spin, _) in enumerate(parsed) if spin == wanted] for wanted in (0, 1))
        if 2 * len(up) == 2 * len(down) == len(names):
            first = [parsed[i][1] for i in up]
            if sorted(first) == sorted(parsed[i][1] for i in down) and len(set(first)) == len(first):
                down.sort(key=lambda i: first.index(parsed[i][1]))
            return [i for pair in zip(up, down, strict=True) for i in pair]
    return None


def paired_bands(hoppings: Mapping[Any, Array]) -> str | None:
    """Why the bands look like those of both spins, if they do."""
    vectors, matrices = _arrays(hoppings)
    if matrices.shape[1] % 2:
        return None
    tolerance = _tolerance(vectors, matrices)

    def paired(k: Array) -> bool:
        bands = _bands(vectors, matrices, k)
        return bool((bands[:, 1::2] - bands[:, ::2]).max() <= tolerance)

    if not paired(_TIME_REVERSAL_K):
        return None
    if paired(_GENERAL_K):
        return "every band is doubly degenerate"
    if np.abs(matrices.imag).max() > tolerance:  # without inversion, spin-orbit coupling splits the pairs elsewhere
        return "it is complex, and its bands form Kramers pairs at all k = −k"
    return None


def _bands(vectors: Array, matrices: Array, k: Array) -> Array:
    return np.linalg.eigvalsh(np.tensordot(np.exp(1j * k[:, : vectors.shape[1]] @ vectors.T), matrices, 1))


def _tolerance(vectors: Array, matrices: Array) -> float:
    bands = _bands(vectors, matrices, np.vstack([_GENERAL_K, _TIME_REVERSAL_K]))
    return PAIRED * float(np.ptp(bands, axis=0).max()) + 5e-6
