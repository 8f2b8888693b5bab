"""All that is known after a run, which is what an archive holds."""

from __future__ import annotations

import uuid
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..contract.impurity import ImpuritySolution
from ..contract.lattice_result import LatticeResult
from ..contract.vertices import Vertex
from ..errors import EdfWarning
from ..model.model import Model
from .inputs import decisions
from .pairing import PairingMode, PairSusceptibility, summary_lines
from .step import Step
from .transport import Transport


def _values_of(option: str, decided: dict[str, dict[str, Any]]) -> str:
    """The value of an option; with each role, if the plugins that have it differ."""
    values = {role: str(options[option]) for role, options in decided.items() if option in options}
    if len(set(values.values())) == 1:
        return next(iter(values.values()))
    return ", ".join(f"{value} ({role})" for role, value in values.items())


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """The data of a `Result`."""

    model: Model
    input: dict[str, Any]  # β, the mesh, the plugins with their options, and the settings
    lattice: LatticeResult
    stage: str  # "done", or the first stage that has not converged: "dmft", "extension" or "outer"
    history: tuple[Step, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)  # wall time of each stage
    warnings: tuple[EdfWarning, ...] = ()
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)  # shared by the copies on all ranks
    pairing: tuple[PairingMode, ...] = ()  # of a run with `pairing=`, the leading first
    pair_susceptibilities: dict[str, PairSusceptibility] = field(default_factory=dict)  # by the name of the form
    samples: tuple[LatticeResult, ...] = ()  # the lattice for each of the last iterations of a Monte Carlo solver
    unfinished: dict[str, Any] = field(default_factory=dict)  # by stage: where each loop that was cut short stands
    transport: Transport | None = None  # of a run with `transport=`

    @property
    def converged(self) -> bool:
        """Whether every loop of the run reached its tolerance."""
        return self.stage == "done"

    @property
    def impurity(self) -> ImpuritySolution:
        """The impurity's solution. Several impurities are its diagonal blocks."""
        return self.lattice.impurity

    @property
    def impurities(self) -> tuple[ImpuritySolution, ...]:
        """The solution of each of the model's impurities, in its local frame."""
        return self.lattice.impurities

    @property
    def vertex(self) -> Vertex | None:
        """The impurity's vertex, or None if the run built none."""
        return self.lattice.vertex

    @property
    def alpha_s(self) -> float | None:
        """The leading eigenvalue of the spin ladder; χ_s diverges at 1. None without an extension."""
        return None if self.lattice.solution is None else self.lattice.solution.alpha_s

    @property
    def mu(self) -> float:
        """The lattice's chemical potential. It differs from `impurity.mu` only with `hold_density`."""
        return self.lattice.mu

    @property
    def density(self) -> float:
        """The lattice's density. `impurity.density` is that of the DMFT solution."""
        return self.lattice.density

    @property
    def spread(self) -> dict[str, float]:
        """The error bars of "alpha_s", "mu" and "density": their standard deviations over the `samples`.

        It is empty for a solver without noise.
        """
        series = {"mu": [one.mu for one in self.samples], "density": [one.density for one in self.samples]}
        series["alpha_s"] = [one.solution.alpha_s for one in self.samples if one.solution and one.solution.alpha_s]
        return {name: float(np.std(values, ddof=1)) for name, values in series.items() if len(values) > 1}

    @property
    def beta(self) -> float:
        """The inverse temperature, in 1/energy."""
        return self.lattice.basis.beta

    @property
    def temperature(self) -> float:
        """The temperature, in the lattice's energy unit."""
        return 1 / self.beta

    @property
    def n_k(self) -> tuple[int, ...]:
        """The number of k-points along each axis."""
        return self.lattice.n_k

    def summary(self) -> str:
        """A few lines for a person."""
        plugins = [self.input[role]["name"] for role in ("solver", "vertex", "extension") if role in self.input]
        stages = [step.stage for step in self.history]
        loops = ", ".join(f"{stages.count(stage)} {stage}" for stage in dict.fromkeys(stages))
        decided = decisions(self.input)
        occupations = [f"{part.density:.6f}" for part in self.impurities]
        distinct = sum("equivalent_to" not in part.info for part in self.impurities)
        counted = [part.double_counting.diagonal().real.mean() for part in self.impurities]
        averaged = ", ".join(map(str, self.impurity.info.get("degenerate", ())))
        bars = dict.fromkeys(("alpha_s", "mu", "density"), "") | {k: f" ± {v:.2g}" for k, v in self.spread.items()}
        moment = self.model.spin.moment(self.lattice.density_matrix) if self.model.lattice.spinors else ()
        lines = {
            "method": " + ".join(plugins) + (", self-consistent" if self.input["settings"]["self_consistent"] else ""),
            "preset": self._preset(),
            **{option: _values_of(option, decided) for options in decided.values() for option in options},
            "symmetry": self.model.lattice.note,
            "degenerate": averaged and f"Σ is averaged over the orbitals of impurity {averaged}",
            "state": f"T = {self.temperature:.6g}, {'x'.join(map(str, self.n_k))} k-points",
            "converged": "yes" if self.converged else f"NO (stage: {self.stage})",
            "alpha_s": "" if self.alpha_s is None else f"{self.alpha_s:.6f}{bars['alpha_s']}",
            "mu": f"{self.mu:.6f}{bars['mu']}",
            "density": f"{self.density:.6f}{bars['density']} (lattice), {' + '.join(occupations)} (impurity)",
            "moment": ", ".join(f"{round(x, 6) + 0.0:.6f}" for x in moment),
            "spread": f"± is over {len(self.samples)} iterations of the DMFT loop" if self.spread else "",
            "impurities": f"{len(occupations)}, of which {distinct} solved" if len(occupations) > 1 else "",
            "dc": "" if self.model.double_counting is None else ", ".join(f"{level:.6f}" for level in counted),
            "iterations": loops,
            "time": f"{sum(self.seconds.values()):.2f} s",
            "warnings": ", ".join(type(warning).__name__ for warning in self.warnings),
        }
        shown = [f"{key:<10} {text}" for key, text in lines.items() if text]
        shown += summary_lines(self.pairing, self.pair_susceptibilities)
        return "\n".join(shown if self.transport is None else [*shown, self.transport.summary()])

    def _preset(self) -> str:
        """What an accurate run has chosen beside its plugins."""
        if (settings := self.input["settings"]).get("preset", "fast") == "fast":
            return ""
        baths = [
            str(len(part.info["bath_energies"]) // self.model.spin.indices)
            for part in self.impurities
            if "bath_energies" in part.info
        ]
        bath = f", a bath of {' and '.join(dict.fromkeys(baths))} sites" if baths else ""
        return f"{settings['preset']}{bath}{', the density held' * settings['hold_density']}"

    def __repr__(self) -> str:
        return f"<Result: converged={self.converged}, alpha_s={self.alpha_s}, mu={self.mu:.6g}>"
