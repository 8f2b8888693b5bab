"""IPT of the half-filled square lattice, solved on the real axis: the exact answer to a continuation."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import expit


def solve(U: float, temperature: float, n_k: int, step: float = 0.01) -> tuple[np.ndarray, np.ndarray]:
    """ω and Σ(ω) − U/2, on an n_k × n_k mesh. The mesh must be fine enough for Im Σ(0) to cover its levels."""
    count = round(4 * (U + 4) / step)
    omega, cosines = step * np.arange(-count, count + 1), np.cos(2 * np.pi * np.arange(n_k) / n_k)
    levels, weights = np.unique(-2 * np.add.outer(cosines, cosines).round(12), return_counts=True)
    offsets = np.arange(-2 * count, 2 * count + 1)
    hilbert = np.where(offsets % 2, 2 / np.where(offsets, offsets, 1), 0)  # the principal value, from every other point
    sigma = np.full(len(omega), -0.5j)
    for _ in range(500):
        green = sum(weight / (omega - level - sigma) for level, weight in zip(levels, weights / n_k**2, strict=True))
        filled = -(1 / (1 / green + sigma)).imag / np.pi * expit(-omega / temperature)
        thrice = fftconvolve(fftconvolve(filled, filled), filled)[2 * count : 4 * count + 1] * step**2
        density = U**2 * (thrice + thrice[::-1])
        new = fftconvolve(density, hilbert, "same") - 1j * np.pi * density
        if np.abs(new - sigma).max() < 1e-7:
            return omega, new
        sigma = (sigma + new) / 2
    raise RuntimeError("IPT on the real axis did not converge.")


def misplaced_weight(omega: np.ndarray, sigma: np.ndarray, exact: np.ndarray) -> float:
    """The largest ∫ |A(k, ω) − exact| dω over the band."""
    ours, theirs = (1 / (omega - np.linspace(0, 4, 9)[:, None] - s) for s in (sigma, exact))
    return float(np.abs((ours - theirs).imag).sum(axis=1).max() * (omega[1] - omega[0]) / np.pi)


def conductivity(omega: np.ndarray, sigma: np.ndarray, temperature: float, steps: np.ndarray) -> np.ndarray:
    """Re σ_xx at Ω = `steps` of the even grid `omega`, by a plain sum over it and over the band's levels."""
    k, spacing = 2 * np.pi * (np.arange(1000) + 0.5) / 1000, omega[1] - omega[0]
    levels, slopes = -2 * np.add.outer(np.cos(k), np.cos(k)), np.repeat(4 * np.sin(k) ** 2 / len(k) ** 2, len(k))
    weights, edges = np.histogram(levels.ravel(), 400, (-4, 4), weights=slopes)
    spectral = -(1 / ((omega - sigma)[:, None] - (edges[1:] + edges[:-1]) / 2)).imag / np.pi
    fermi, found = expit(-omega / temperature), []
    for step in steps:
        early, late = slice(len(omega) - step), slice(step, None)
        window = (fermi[early] - fermi[late]) / (step * spacing) if step else fermi * (1 - fermi) / temperature
        found.append(2 * np.pi * spacing * window @ (spectral[early] * spectral[late]) @ weights)
    return np.array(found)
