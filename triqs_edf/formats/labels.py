"""The names of the spins: those that we write, and spin and orbital from those that TRIQS users give their blocks."""

import re
from collections.abc import Sequence

from ..errors import InputError

SPINS = ("up", "down")  # the block names that we write
BOTH = "ud"  # and that of spinors, as in dft_tools

_SPINS = {"up": 0, "u": 0, "↑": 0, "down": 1, "dn": 1, "do": 1, "dw": 1, "d": 1, "↓": 1}
_MIXED = ("ud", "updn", "updown")


def _words(name: str) -> list[str]:
    return re.findall(r"\d+|[^\W\d_]+|[↑↓]", name)


def spin_pair(name: str) -> tuple[int, int] | None:
    """The two spins in the name of a two-particle block, like "up_down" or "up_0_dn_1". None for another name."""
    words = [word for word in _words(name.lower()) if word in _SPINS]
    if len(words) > 2:  # as in "d_up_d_dn", where "d" is a shell
        words = [word for word in words if len(word) > 1]
    return (_SPINS[words[0]], _SPINS[words[1]]) if len(words) == 2 else None


def holds_both(name: str) -> bool:
    """Whether this names a block of spinors, like "ud" or "ud_0"."""
    return any(word in _MIXED for word in _words(name.lower()))


def blocks_for(spinors: bool) -> tuple[str, ...]:
    """The names of the blocks that we write."""
    return (BOTH,) if spinors else SPINS


def split_spin(name: str) -> tuple[int | None, str]:
    """The spin in a name like "up", "dn_1" or "eg-down" (0 up, 1 down, None if absent), and the rest."""
    words = _words(name)
    lowered = [word.lower() for word in words]
    if holds_both(name):
        raise InputError(
            f"The block {name!r} mixes both spins, as with spin-orbit coupling. "
            "That needs a lattice of spinors, and an interaction on its orbitals with the blocks up and down."
        )
    # The longest match wins: in "d_up" the "d" is a shell.
    found = max((i for i, word in enumerate(lowered) if word in _SPINS), key=lambda i: len(words[i]), default=None)
    if found is None:
        return None, name
    return _SPINS[lowered[found]], "_".join(words[:found] + words[found + 1 :])


def by_spin(names: Sequence[str]) -> list[list[str]]:
    """The block names of each spin that is present, up first, both in the order of the orbitals.

    Numbered blocks ("up_0", "up_1") go by their numbers. Others keep the order of the first spin.
    """
    parsed = {name: split_spin(name) for name in names}
    if len(names) == 1:
        return [list(names)]
    if any(spin is None for spin, _ in parsed.values()):
        raise InputError(
            f"Cannot tell the spins from the block names {', '.join(names)}. "
            "Name them like up, down or up_0, down_0, up_1, down_1."
        )
    spins = [{rest: name for name, (s, rest) in parsed.items() if s == spin} for spin in (0, 1)]
    spins = [blocks for blocks in spins if blocks]
    if spins[0].keys() != spins[-1].keys() or sum(map(len, spins)) != len(names):
        raise InputError(f"The two spins do not have the same blocks: {', '.join(names)}.")
    order = list(spins[0])
    if all(rest.isdigit() for rest in order):
        order.sort(key=int)
    return [[blocks[rest] for rest in order] for blocks in spins]
