"""The current's vertex corrections by brute force: the second derivative of the ladder's functional of G̃.

G̃ is a matrix over frequencies, to which the two fields add elements beside the diagonal. Nothing is expanded by hand.
"""

from functools import cache

import numpy as np

from triqs_edf.toolkit import dual_lines

from support.sample_models import k_points


def velocities(lattice, k):
    """[k, i, a, b], by differences of H with the phases of the positions."""
    places = lattice.positions[:, :2]

    def shifted(step):
        phases = np.exp(1j * places @ step)
        return phases.conj()[:, None] * lattice.hamiltonian(k + step) * phases

    return np.stack([(shifted(1e-5 * axis) - shifted(-1e-5 * axis)) / 2e-5 for axis in np.eye(2)], axis=1)


def from_the_functional(result, m, direction, size=14, last=10, step=1e-3):
    """The crossed ladder and the two ladders of Λ(iν_m) along a `direction`, for |n| < `size` and |m′| ≤ `last`."""
    lattice, vertex, shape, T = result.lattice, result.vertex, result.n_k, result.temperature
    n, orbitals = np.arange(-size - last - m, size + last + m), result.model.n_orbitals
    nonlocal_part = lattice.sigma(n) - result.impurity.sigma(n)[:, None, None]
    dual, leaving, entering = dual_lines(lattice.green(n), nonlocal_part, result.impurity.green(n)[:, None, None])
    v = np.tensordot(velocities(result.model.lattice, k_points(shape).reshape(-1, 2)), direction, (1, 0))
    v, legs = v.reshape(dual.shape[1:]), [vertex.leg(number, n)[:, :, None, None] for number in (1, 2, 3, 4)]
    inner, bosons = np.flatnonzero((n >= -size - m) & (n < size)), np.arange(-last, last + 1)

    def line(left, p, right, q, rows, shift, fields):
        """C G̃ C from the frequencies `rows` to `rows` + `shift`."""
        rows = np.clip(rows, max(0, -shift), len(n) - 1 - max(0, shift))
        middle = dual[rows] if shift == 0 else 0
        for sign, field in zip((1, -1), fields, strict=True):
            middle = middle + (shift == sign * m) * field * entering[rows] @ v @ leaving[rows + shift]
        return legs[left - 1][p][rows] @ middle @ legs[right - 1][q][rows + shift]

    def functional(*fields):
        @cache
        def in_space(fourier, left, p, right, q, offset, shift):
            return fourier(line(left, p, right, q, inner + offset, shift, fields), axes=(1, 2))

        states = (len(bosons), vertex.n_factors, orbitals, orbitals)
        chi0, shifts = np.zeros((*shape, *states, *states), complex), {0, m, -m}
        for (row, nu), first, second in ((x, y, z) for x in enumerate(bosons) for y in shifts for z in shifts):
            if not 0 <= (column := row - first - second) < len(bosons):
                continue
            for i, p, q in vertex.terms:
                for j, r, s in vertex.terms:
                    a = in_space(np.fft.ifft2, 3, p, 1, r, 0, first)
                    b = in_space(np.fft.fft2, 2, s, 4, q, nu - second, second)
                    chi0[:, :, row, i, :, :, column, j] -= T * np.einsum("wxyac,wxydb->xyabcd", a, b)
        chi0, total = np.fft.ifft2(chi0, axes=(0, 1)).reshape(-1, *[np.prod(states)] * 2), 0
        for channel, weight in ("c", 0.25), ("s", 0.75):
            rung = (vertex.matrix(channel, bosons) @ chi0.reshape(len(chi0), len(bosons), -1, chi0.shape[-1])).reshape(
                chi0.shape
            )
            sign, logarithm = np.linalg.slogdet(np.eye(chi0.shape[-1]) + rung)
            terms = (
                2 * np.einsum("qxx->q", rung) - 2 * (logarithm + np.log(sign)) - np.einsum("qxy,qyx->q", rung, rung) / 2
            )
            total -= weight * T * terms.mean() / 2
        return total

    mixed = sum(x * y * functional(x * step, y * step) for x in (1, -1) for y in (1, -1)) / (4 * step**2)
    return -2 * mixed.real
