"""Write several plots into a folder."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ..errors import InputError, unknown
from ..formats import atomic
from ..model.bands import Bands
from ..results.result import Result
from .electrons import energy_map, fermi_sheets, photoemission, real_self_energy
from .magnetic import dynamic_susceptibility, nmr, structure_factor
from .matsubara import fermi_surface, self_energy, susceptibility, vertex
from .pairing import fermi_gap, gap
from .paths import self_energy_path, susceptibility_path
from .real_axis import bands, spectrum
from .runs import convergence
from .scans import alpha_s, pairing_eigenvalue, phase_diagram
from .tables import DELIMITERS, numbers
from .transport import conductivity, resistivity

_ALL: tuple[Callable[..., Figure], ...] = (
    fermi_surface,
    spectrum,
    bands,
    susceptibility,
    susceptibility_path,
    self_energy,
    self_energy_path,
    vertex,
    gap,
    fermi_gap,
    convergence,
    alpha_s,
    pairing_eigenvalue,
    phase_diagram,
    photoemission,
    energy_map,
    fermi_sheets,
    real_self_energy,
    dynamic_susceptibility,
    structure_factor,
    nmr,
    conductivity,
    resistivity,
)
_PLOTS = {plot.__name__: plot for plot in _ALL}
NAMES = tuple(_PLOTS)
_OF_SCANS = ("alpha_s", "pairing_eigenvalue", "phase_diagram", "nmr", "resistivity")
_OF_CHI = ("susceptibility", "susceptibility_path", "dynamic_susceptibility", "structure_factor")
_ON_REQUEST = ("dynamic_susceptibility", "structure_factor", "nmr")  # slow, and only for an accurate vertex
_PAIRING = "pairing modes, which a [pairing] table or `triqs-edf pairing --save` adds"


def save(
    source: Any,
    folder: str | os.PathLike[str] = ".",
    names: str | Iterable[str] | None = None,
    *,
    prefix: str = "",
    format: str = "png",
    options: Mapping[str, Mapping[str, Any]] | None = None,
) -> list[Path]:
    """Write the plots `names` of `source`, a result or a scan, as `{prefix}{name}.{format}`, and return their paths.

    They go into `folder`, and are by default all of `NAMES` that apply, except those of neutrons and NMR, and σ(Ω)
    of a run without `transport`. `options` holds keywords for each plot, such as {"bands": {"path": "G X M"}}.
    The formats "txt" and "csv" hold the `numbers` of a plot. A file appears only when it is complete, so any or all
    MPI ranks may make the call.
    """
    options = options or {}
    obstacles = _obstacles(source)
    usual = [name for name in NAMES if name not in obstacles and name not in _ON_REQUEST]
    usual = [name for name in usual if name != "conductivity" or source.transport is not None]
    chosen = list(dict.fromkeys([names] if isinstance(names, str) else usual if names is None else names))
    for name in (*chosen, *options):
        if name not in _PLOTS:
            raise unknown("plot", name, NAMES)
        if name in chosen and name in obstacles:
            raise InputError(f"The plot {name!r} needs {obstacles[name]}.")
    if format not in (formats := [*FigureCanvasBase.get_supported_filetypes(), *DELIMITERS]):
        raise unknown("picture format", format, formats)
    written = []
    for name in chosen:
        try:
            figure = _PLOTS[name](source, **options.get(name, {}))
        except InputError:
            if names is None and name.startswith("susceptibility") and not _has_susceptibility(source):
                continue  # not every extension has one
            raise
        written.append(_write(figure, Path(folder) / f"{prefix}{name}.{format}", format))
    return written


def _has_susceptibility(result: Result) -> bool:
    try:
        result.lattice.unchecked_chi("s", [0])
    except InputError:
        return False
    return True


def _obstacles(source: Any) -> dict[str, str]:
    """What each plot that does not apply would need."""
    if not isinstance(source, Result):
        source = getattr(source, "scan", source)
        if not hasattr(source, "results") and not isinstance(source, list | tuple):
            raise InputError(f"Plots need a result or a scan; got {source!r}. Read an archive with load().")
        found = {name: "a single result, and this is a scan" for name in NAMES if name not in _OF_SCANS}
        if not any(getattr(result, "pairing", ()) for result in getattr(source, "results", source)):
            found["pairing_eigenvalue"] = "a scan with pairing modes, which pairing=True or a [pairing] table adds"
        if not any(getattr(result, "transport", None) for result in getattr(source, "results", source)):
            found["resistivity"] = "a scan with transport=True, or with a [transport] table"
        if not getattr(source, "grid", ()):
            found["phase_diagram"] = "a scan over a grid of two parameters"
        return found
    lattice = source.model.lattice
    whole = not (isinstance(lattice, Bands) and lattice.is_reduced)
    closed = whole and (not isinstance(lattice, Bands) or lattice.is_closed)
    needs = {
        "fermi_surface": (whole, "bands on a whole mesh, and these are reduced by symmetry"),
        **dict.fromkeys(
            ("bands", "photoemission", "energy_map", "fermi_sheets", "conductivity"),
            (closed, "H(k) between the points of the mesh, which these projectors do not give"),
        ),
        **dict.fromkeys(_OF_SCANS, (False, "a scan, and this is a single result")),
        **dict.fromkeys(_OF_CHI, (source.lattice.solution is not None, "a run with an extension")),
        "self_energy_path": (source.lattice.solution is not None, "a run with an extension"),
        "vertex": (source.vertex is not None, "a run with a vertex"),
        "gap": (bool(source.pairing), _PAIRING),
        "fermi_gap": (bool(source.pairing), _PAIRING),
        "convergence": (bool(source.history), "a run with iterations"),
    }
    return {name: need for name, (met, need) in needs.items() if not met}


def _write(figure: Figure, path: Path, format: str) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    with atomic.replacing(path) as partial:
        if format in DELIMITERS:
            partial.write_text(numbers(figure, DELIMITERS[format]), encoding="utf-8")
        else:
            figure.savefig(partial, format=format)
    return path
