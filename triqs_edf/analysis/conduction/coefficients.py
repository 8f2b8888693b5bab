"""The transport coefficients of a result."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base.linalg import Array
from ...base.parallel import Team, limited_threads
from ...contract.vertices.form_factors import FormFactorVertex, form_factors
from ...errors import ContinuationWarning, ConvergenceWarning, DataWarning, EdfWarning, InputError
from ...responses.currents.correlator import correlator
from ...responses.currents.velocities import Velocities
from ...results.result import Result
from ...results.transport import Transport
from ..real_axis.positive_fit import matrix_function
from ..real_axis.requests import as_frequencies, require_room
from ..real_axis.self_energy import fitted
from ..real_axis.sigma_density import SigmaDensity
from .correction import continued
from .frequencies import BROADENED, Sigma
from .given_sigma import given_sigma
from .kubo import thermoelectric
from .options import TransportOptions
from .units import units_for
from .zone_sum import Bubble, ZoneSum

FAIR_BATH = 0.02  # the error of a bath up to which the dc conductivity is good to about a tenth
NOISY = 15  # Im Σ(0) has about three times the noise of Σ(iω0), and may have a fifth of its size
INSULATING = 0.01  # the dc conductivity over the peak of σ(Ω)


def transport(
    result: Result,
    omega: ArrayLike | None = None,
    *,
    vertex_corrections: bool = True,
    units: str = "auto",
    spacing: float | None = None,
    sigma: tuple[ArrayLike, ArrayLike] | None = None,
    tolerance: float = 0.01,
    max_points: int = 200_000,
    noise: float | None = None,
    comm: Any = None,
) -> Transport:
    """The conductivity σ(Ω) of `result` at the frequencies `omega`, its resistivity, thermopower and heat conduction.

    `vertex_corrections` adds those of the run's ladder, if it has one. Where they cannot be continued to real
    frequencies, σ(Ω) is the bubble, a warning says so, and only `current_correlator` has them.
    A lattice in eV and Å gets µΩ cm, µV/K and W/m K, and any other e = ħ = k_B = 1; `units` = "si" or "natural" insists
    on one. A plane lattice gets the values of one sheet, or bulk values with the `spacing` of its layers.
    `sigma` = (ω, Σ[ω, a, b]) replaces the continued self-energy by a local one, and gives the bubble. It is like the
    `values` of `self_energy`. `noise` is as there.
    The mesh is refined until the sums change by less than `tolerance`, or up to `max_points` irreducible points.
    The ranks of `comm`, an mpi4py communicator, share the work; without it the calling rank does all.

    Example: `transport(result, np.linspace(0, 4, 201)).resistivity[0, 0]`.
    """
    if not isinstance(result, Result):
        raise InputError(f"transport takes the result of run, extend or load; got a {type(result).__name__}.")
    options = TransportOptions(
        omega=None if omega is None else as_frequencies(omega, result.lattice.basis.cutoff).tolist(),
        vertex_corrections=vertex_corrections,
        units=units,
        spacing=spacing,
        tolerance=tolerance,
        max_points=max_points,
        noise=noise,
    )
    team = Team.alone() if comm is None else Team(comm)
    with team.failing_together(), limited_threads(1):
        found = transport_of(result, options, team, None if sigma is None else given_sigma(result, sigma))
    for doubt in found.warnings if team.is_root else ():
        warnings.warn(doubt, stacklevel=2)
    return found


def transport_of(result: Result, options: TransportOptions, team: Team, sigma: Sigma | None = None) -> Transport:
    """Every rank of the `team` calls this. It gives no warning, but keeps them."""
    velocities = Velocities(result.model, result.lattice.mesh.symmetry)
    units = units_for(result.model.lattice, options.units, options.spacing)
    doubts: list[EdfWarning] = [*velocities.doubts()]
    require_room("σ(Ω)", len(options.omega or ()), 3, 3)
    vertex = _vertex(result, doubts) if options.vertex_corrections and sigma is None else None
    on_matsubara_axis = correlator(result.lattice, velocities, vertex, team)
    summed = ZoneSum(result, velocities, sigma or _continued_sigma(result, options.noise, doubts), team)
    bubble = summed.converged(options.tolerance, options.max_points)
    doubts += _doubts(result, bubble, summed, options.tolerance)

    omega = _whole_range(bubble) if options.omega is None else np.array(options.omega, float)
    with_dc = np.append(0, omega)
    plain = total = _positive(velocities.symmetrised(bubble.kubo.conductivity(with_dc)))
    correction = None
    if vertex is not None and bubble.on_nodes.any():
        correction = continued(bubble.nodes, bubble.on_nodes, on_matsubara_axis)
        if correction.doubt:
            text = f"The vertex corrections cannot be continued to real frequencies: {correction.doubt}. So σ(Ω) and"
            doubts.append(ContinuationWarning(f"{text} the resistivity are the bubble's; current_correlator has them."))
        else:
            total = _positive(correction(with_dc, plain))
    plain, total, moments = (units.frame.T @ x @ units.frame for x in (plain, total, _with_positive_dc(bubble)))
    seebeck, thermal = thermoelectric(moments, result.beta)
    return Transport(
        omega=omega,
        conductivity=total[1:],
        bubble=plain[1:],
        dc=total[0],
        dc_bubble=plain[0],
        seebeck=units.seebeck * seebeck,
        thermal_conductivity=units.thermal * thermal,
        corrected=correction is not None and not correction.doubt,
        correction_spread=np.nan if correction is None else correction.spread,
        n_k=bubble.n_k,
        k_error=float(bubble.error),
        units=units.names,
        correlator=on_matsubara_axis.in_frame(units.frame),
        warnings=tuple(doubts),
    )


def _vertex(result: Result, doubts: list[EdfWarning]) -> FormFactorVertex | None:
    """That of the run's ladder. Plain DMFT has none, and needs no word."""
    solution = result.lattice.solution
    if solution is None or not np.any(result.model.interaction.tensor):
        return None
    try:
        if result.model.lattice.spinors:
            raise InputError("Those need SU(2) symmetry, and this model has spinors.")
        if result.lattice.has_nonlocal_sigma and max(solution.alpha_s or 0, solution.info.get("alpha_c", 0)) >= 1:
            raise InputError("The ladder is beyond its instability.")
        return form_factors(getattr(result.lattice.ladder(), "vertex", None))
    except InputError as error:
        doubts.append(DataWarning(f"The transport coefficients are the bubble's, with no vertex corrections. {error}"))
    return None


def _continued_sigma(result: Result, noise: float | None, doubts: list[EdfWarning]) -> Sigma:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EdfWarning)
        density = fitted(result, noise=noise)
    doubts += [entry.message for entry in caught if isinstance(entry.message, EdfWarning)]
    doubts += _unresolved(result, density)
    mu = result.mu * np.eye(result.model.n_orbitals)
    return lambda omega, k: density(omega, k if density.shapes.size else None) - mu


def _unresolved(result: Result, sigma: SigmaDensity) -> Iterator[EdfWarning]:
    """Im Σ(0) is an extrapolation from iω0, which magnifies the solver's errors (results/transport_bath.csv)."""
    bath = max(part.info.get("bath_fit_error", 0.0) for part in result.impurities)
    rate = float(np.linalg.norm(sigma(np.zeros(1), None)[0, 0].imag, 2))
    if bath > FAIR_BATH:
        cause, cure = f"The bath misses Δ by {bath:.0%}", "more bath_sites, or 'cthyb'"
    elif NOISY * result.impurity.noise > rate:
        cause, cure = f"The noise of Σ is {result.impurity.noise:.2g}", "more measurements"
    else:
        return
    yield ContinuationWarning(
        f"{cause}, so the scattering rate at the Fermi level is not resolved. The resistivity may be off by half, and "
        f"the thermopower by its own size; σ(Ω) beyond 2πT is less affected. Use {cure}."
    )


def _doubts(result: Result, bubble: Bubble, summed: ZoneSum, tolerance: float) -> Iterator[EdfWarning]:
    if not result.converged:
        yield ConvergenceWarning("Transport was given a run that did not converge.")
    if bubble.error >= tolerance:
        yield ConvergenceWarning(
            f"The sum over k for the transport has not converged: it still changed by {bubble.error:.1%} on the "
            f"{'×'.join(map(str, bubble.n_k))} mesh. Raise max_points."
        )
    sizes = np.einsum("wii->w", bubble.on_nodes)
    if np.trace(bubble.moments[0]) < INSULATING * sizes.max():
        yield ContinuationWarning(
            "This is an insulator. Its dc conductivity is near zero, but no continuation resolves so faint a spectrum: "
            "do not trust the size of the resistivity or of the thermopower."
        )
    elif summed.frequencies.undamped:
        yield ContinuationWarning(
            f"A band at the Fermi level has next to no damping, and was given the width {BROADENED:g} T. That sets its "
            "dc conductivity, which is really far larger, and the shape of its Drude peak, but not that peak's weight."
        )


def _whole_range(bubble: Bubble) -> Array:
    """Frequencies that resolve the Drude peak, up to where nearly all the weight has been passed."""
    nodes, sizes = (x[len(bubble.nodes) // 2 :] for x in (bubble.nodes, np.einsum("wii->w", bubble.on_nodes)))
    passed = np.cumsum(sizes * np.gradient(nodes))
    last = min(max(int(np.searchsorted(passed, 0.999 * passed[-1])), 1), len(nodes) - 1)
    return np.interp(np.linspace(0, last, 301), np.arange(len(nodes)), nodes)


def _positive(tensors: Array) -> Array:
    """Without the negative values that a spline leaves in a gap."""
    values, vectors = np.linalg.eigh(tensors)
    return tensors - matrix_function(np.minimum(values, 0), vectors)


def _with_positive_dc(bubble: Bubble) -> Array:
    return np.concatenate([_positive(bubble.moments[:1]), bubble.moments[1:]])
