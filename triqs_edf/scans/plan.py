"""The points of a scan, and the checked job at each."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ..base.options import real
from ..errors import InputError, unknown
from ..loops.job import Job, describe_job, inverse_temperature
from ..model.interactions import hubbard, kanamori
from ..model.model import Model

TEMPERATURES, FILLINGS = ("temperature", "beta", "kelvin"), ("density", "mu")
PARAMETERS = (*TEMPERATURES, "U", "J", *FILLINGS)
MOST_POINTS = 100_000  # each keeps its result in memory, and takes at least 0.3 MB of an archive

Point = dict[str, float]


class Plan:
    """The jobs of a scan. Among `values`, the lists are scanned in step and the numbers hold at every point.

    The lists that `grid` names are crossed with the others: there is one of `lines` for each of their values.
    `method` holds the arguments of `Job.checked` after β. `interaction` makes the interaction from the
    keywords U and J; by default it follows the form of the model's.
    """

    def __init__(
        self,
        model: Model,
        values: Mapping[str, Any],
        method: Mapping[str, Any],
        interaction: Callable[..., Any] | None = None,
        grid: str | Sequence[str] | bool | None = False,
    ) -> None:
        given = {name: values[name] for name in PARAMETERS if values.get(name) is not None}
        lists = {name: list(islice(value, MOST_POINTS + 1)) for name, value in given.items() if _is_list(value)}
        self.model, self.parameters, self.grid = model, tuple(lists), _crossed(grid, tuple(lists))
        along = _in_step({name: lists[name] for name in lists if name not in self.grid})
        across = _in_step({name: lists[name] for name in self.grid}) if self.grid else [{}]
        _require_few_enough(len(along) * len(across))
        self.points = [{name: (line | point)[name] for name in lists} for line in across for point in along]
        self.lines = [range(start, start + len(along)) for start in range(0, len(self.points), len(along))]
        self._method, self._fixed = method, {name: given[name] for name in given if name not in lists}
        if interaction is None and {"U", "J"} & set(given):
            interaction = _like(model, with_j="J" in given)
        self._interaction = interaction
        self.names = _names(self.points)
        self._followed: dict[str, Any] = {}
        self.jobs = [self._named_job(name, point) for name, point in zip(self.names, self.points, strict=True)]
        self.follow(describe_job(self.jobs[0].decided(self.jobs)))

    def follow(self, given: dict[str, Any]) -> None:
        """Decide the options that were left to the plugins as in this input, at every point now and later."""
        self._followed, self.jobs = given, [job.following(given) for job in self.jobs]

    def add(self, point: Point) -> None:
        """One more point at the end of a plan of one line."""
        self.points.append(point)
        self.names.append(_names(self.points)[-1])
        self.jobs.append(self._named_job(self.names[-1], point))
        self.lines = [range(len(self.points))]

    def job_at(self, point: Point) -> Job:
        """The job for these values of the scanned parameters, which need not be one of `points`."""
        values, model = self._fixed | point, self.model
        changed = {name: values[name] for name in ("U", "J") if name in values}
        interaction = self._interaction(**changed) if self._interaction else None
        filling = {name: values[name] for name in FILLINGS if name in values}
        model = model.changed(interaction, **filling)
        job = Job.checked(model, inverse_temperature(model, *map(values.get, TEMPERATURES)), **self._method)
        return job.following(self._followed)

    def _named_job(self, name: str, point: Point) -> Job:
        try:
            return self.job_at(point)
        except InputError as error:
            raise type(error)(f"At {name}: {error}") from None


def fingerprint(job: Job) -> str:
    """Eight characters that tell jobs apart. As in an archive, numerical settings such as the tolerance do not."""
    model, settings = job.model, job.settings
    table = model.lattice.as_read or {"vectors": model.lattice.vectors, "matrices": model.lattice.matrices}
    arrays: tuple[Any, ...] = (table["vectors"], table["matrices"], model.interaction.tensor, job.n_k)
    if not model.is_plain:  # a rule shows in its values at two fillings
        counted = (model.double_counting_at(filling * np.eye(model.n_correlated)) for filling in (0.3, 0.6))
        arrays += (model.projection, [block.stop for block in model.blocks], *(x for x in counted if x is not None))
    numbers = np.concatenate([*map(np.ravel, arrays), [job.beta, model.density or 0, model.mu or 0]]) + 0j
    plugins = [
        (plugin.label(), {key: value for key, value in given.items() if value != option[key].default})
        for plugin, given, option in ((p, p.options | dict(p.left_open), p.declared()) for p in job.plugins)
    ]
    digest = hashlib.sha256((numbers.round(10) + 0j).astype("<c16").tobytes())
    digest.update(repr((plugins, settings.self_consistent, settings.hold_density)).encode())
    return "j" + digest.hexdigest()[:7]  # the letter keeps a spreadsheet from reading it as a number


def _is_list(value: Any) -> bool:
    return value.ndim > 0 if isinstance(value, np.ndarray) else isinstance(value, Iterable) and value != str(value)


def _require_few_enough(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(f"A scan may have at most {MOST_POINTS} points. Use fewer, or split it into several scans.")


def _crossed(grid: Any, scanned: tuple[str, ...]) -> tuple[str, ...]:
    """The names that `grid` stands for. True takes the later of two lists, so lines run along the temperature."""
    if grid is None or grid is False:
        return ()
    if grid is True:
        if len(scanned) != 2:
            raise InputError(
                f"grid=True needs exactly two lists; got {len(scanned)}. With more, name those that are crossed "
                'with the others, as in grid=["U", "J"].'
            )
        return scanned[1:]
    names = [grid] if isinstance(grid, str) else grid
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f'grid must be true, or name a scanned parameter, such as "density"; got {grid!r}.')
    known = {name.lower(): name for name in scanned}
    for name in names:
        if name.lower() not in known:
            raise unknown("list for grid:", name, scanned)
    crossed = tuple(name for name in scanned if name.lower() in map(str.lower, names))
    if crossed == scanned and len(scanned) == 2:
        return tuple(known[name.lower()] for name in names[1:])  # as in grid=("temperature", "density"): the two axes
    if crossed == scanned:
        raise InputError("A grid needs a second list, which grid does not name, for its lines to run along.")
    return crossed


def _in_step(lists: dict[str, list[Any]]) -> list[Point]:
    if not lists:
        raise InputError(f"A scan needs a list of values for one of {', '.join(PARAMETERS)}.")
    _require_few_enough(max(map(len, lists.values())))
    if len({len(values) for values in lists.values()}) > 1:
        lengths = " and ".join(f"{name} has {len(values)}" for name, values in lists.items())
        raise InputError(
            f"The lists of a scan advance in step, so they need the same length; {lengths}. "
            "For every combination of their values, set grid."
        )
    columns = [[real(name, value) for value in values] for name, values in lists.items()]
    if not columns[0]:
        raise InputError(f"The list for {next(iter(lists))} is empty.")
    return [dict(zip(lists, row, strict=True)) for row in zip(*columns, strict=True)]


def _names(points: list[Point]) -> list[str]:
    """Such as "U=4", and "U=4_visit2" on the way back. They hold when a list gains or loses other values."""
    seen: Counter[str] = Counter()
    names = []
    for point in points:
        name = "_".join(f"{key}={value:.12g}" for key, value in point.items())
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}_visit{seen[name]}")
    return names


def _like(model: Model, with_j: bool) -> Callable[..., Any]:
    """Interactions of the model's form. U′ = U − 2J and J′ = J go on holding if they hold in the model."""
    tensor = max((impurity.interaction.tensor for impurity in model.impurities), key=len)
    size = len(tensor)
    U = float(tensor[0, 0, 0, 0].real)
    J, Up, Jp = tensor[0, [1, 1, 0], [1, 0, 1], [0, 1, 1]].real if size > 1 else (0.0, 0.0, 0.0)

    def same(first: Any, second: Any) -> bool:
        return bool(np.abs(first - second).max() <= 1e-10 * np.abs(tensor).max())

    if not same(model.interaction.tensor, model.changed(kanamori(U, J, Up, Jp)).interaction.tensor):
        raise InputError(
            "A scan over U or J needs a Hubbard or Kanamori interaction that is the same on all orbitals. "
            "For any other, call run in a loop, with the previous result as start."
        )
    if size > 1 and not tensor.any() and not with_j:
        raise InputError(
            "An interaction of zero does not show whether it is Hubbard's or Kanamori's: give the model a U above 0."
        )
    if not (J or Up or Jp):
        return partial(kanamori, U=U) if with_j else hubbard
    return partial(kanamori, U=U, J=J, Up=None if same(Up, U - 2 * J) else Up, Jp=None if same(Jp, J) else Jp)
