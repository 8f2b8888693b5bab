"""A run that is stopped and resumed takes the steps of one that is not."""

from dataclasses import replace

import numpy as np
import pytest

import triqs_edf as edf
from triqs_edf.contract.registry import plugin_class
from triqs_edf.interactions import hubbard
from triqs_edf.lattices import emery, square
from triqs_edf.loops import dmft, outer_loop

pytestmark = pytest.mark.filterwarnings("ignore::triqs_edf.errors.EdfWarning")
DOPED = edf.Model(square(tp=-0.2), hubbard(4.0), density=0.85)
SMALL = {"n_k": 4, "beta": 3, "tolerance": 1e-5, "accuracy": 1e-7, "progress": False}


class Noisy(plugin_class("solver", "ipt")):
    """With noise that the number of the iteration decides, as the seed of a Monte Carlo solver does."""

    stochastic = True

    def step(self, problem):
        solution, noise = super().step(problem), 1e-3 * np.random.default_rng(problem.iteration).normal()
        return replace(solution, sigma_constant=solution.sigma_constant + noise, noise=1e-3)


def in_pieces(model, archive, job, **cut):
    for _ in range(200):
        result = edf.run(model, archive=archive, **job | cut)
        if result.converged:
            return result
    pytest.fail("It never converged.")


def assert_same_steps(found, whole, stages=("dmft", "extension", "density", "outer")):
    ours, theirs = ([step for step in result.history if step.stage in stages] for result in (found, whole))
    assert whole.converged and [step[:2] for step in ours] == [step[:2] for step in theirs]
    np.testing.assert_allclose([x.residual for x in ours], [x.residual for x in theirs], rtol=1e-3, atol=1e-9)
    assert found.mu == pytest.approx(whole.mu, abs=1e-9) and not found.unfinished


@pytest.mark.parametrize(
    ("model", "job"),
    [
        (DOPED, {}),
        (DOPED, {"hold_density": True}),
        (DOPED, {"self_consistent": True, "tolerance": 1e-4, "beta": 2}),
        (DOPED, {"extension": edf.plugin("edf", diagrams="parquet"), "tolerance": 1e-3, "beta": 2}),
        (DOPED, {"solver": Noisy(), "extension": None}),
        (edf.Model(emery(), hubbard(6.0), density=4.85, impurities=[[0]], double_counting="fll"), {"extension": None}),
    ],
    ids=["one shot", "density", "self-consistent", "dual parquet", "Monte Carlo", "double counting"],
)
def test_a_run_that_is_stopped_after_every_iteration(tmp_path, model, job):
    whole = edf.run(model, **SMALL | job)
    assert_same_steps(in_pieces(model, tmp_path / "run.h5", SMALL | job, max_time=0), whole)


def test_the_search_for_mu_in_a_doped_mott_insulator(tmp_path, monkeypatch):
    tried, search = [], dmft.MuSearch.next
    monkeypatch.setattr(dmft.MuSearch, "next", lambda *given: tried.append(1) or search(*given))
    model = edf.Model(square(tp=-0.3), hubbard(12.0), density=0.999)
    job = SMALL | {"beta": 20, "solver": edf.plugin("ed", bath_sites=2), "extension": None}
    whole = edf.run(model, **job)
    assert len(tried) > 1
    assert_same_steps(in_pieces(model, tmp_path / "run.h5", job, max_iterations=17), whole)


def test_max_iterations_cuts_the_dmft_loop_and_then_the_extension(tmp_path):
    start = edf.run(DOPED, **SMALL | {"beta": 2})
    whole = edf.run(DOPED, start=start, **SMALL)
    found = in_pieces(DOPED, tmp_path / "run.h5", SMALL | {"start": start}, max_iterations=3)
    assert_same_steps(found, whole, ["dmft"])
    steps = sum(step.stage == "extension" for step in whole.history)
    assert steps > 3
    np.testing.assert_allclose(*([x.residual for x in r.history[-steps:]] for r in (found, whole)), rtol=1e-3)


def test_a_density_that_runs_away_is_held_in_a_resumed_run_too(tmp_path, monkeypatch):
    monkeypatch.setattr(outer_loop, "FAIR_SHARE", 4)
    monkeypatch.setattr(outer_loop.Stages, "_mu_step", lambda _, state: 0.0 if "density" in state.unfinished else 1.0)
    found = in_pieces(DOPED, tmp_path / "run.h5", SMALL | {"tolerance": 1e-9}, max_iterations=2)
    assert any("ran away" in str(warning) for warning in found.warnings)
