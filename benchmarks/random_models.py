"""How often the default methods converge on random models of two to four orbitals.

    python benchmarks/random_models.py [--count 200] [--seed 0] [--solver ipt]

The hopping is about 1. Each model has random levels and orbital mixing, real or complex, with U from 1 to 8,
J/U from 0 to 0.3, any filling from 10 to 90%, and T from 0.05 to 0.5. A run that fails prints its reason.
"""

import argparse
import time
import warnings
from collections import Counter

import numpy as np

import triqs_edf as edf


def random_case(seed):
    """A model and its temperature."""
    rng = np.random.default_rng(seed)
    size, is_complex, mixing = rng.integers(2, 5), rng.random() < 0.5, rng.uniform(0, 0.4)

    def noise():
        return mixing * (rng.normal(size=(size, size)) + 1j * is_complex * rng.normal(size=(size, size)))

    onsite = noise() / 2 + np.diag(rng.normal(size=size) * rng.uniform(0, 1))
    hoppings = {(0, 0): onsite + onsite.conj().T}
    for (x, y), amplitude in (((1, 0), 1), ((0, 1), 1), ((1, 1), -0.2), ((1, -1), -0.2)):
        matrix = amplitude * (noise() - np.diag(rng.uniform(0.4, 1.2, size)))
        hoppings[x, y], hoppings[-x, -y] = matrix, matrix.conj().T
    U = rng.uniform(1, 8)
    interaction = edf.interactions.kanamori(U, U * rng.uniform(0, 0.3))
    model = edf.Model(edf.lattices.from_hoppings(hoppings), interaction, density=2 * size * rng.uniform(0.1, 0.9))
    return model, float(np.exp(rng.uniform(np.log(0.05), np.log(0.5))))


def outcome(seed, **options):
    """The result, or None after an error, and why it failed; "" if it has converged."""
    model, temperature = random_case(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", edf.EdfWarning)
        try:
            result = edf.run(model, temperature=temperature, progress=False, **{"n_k": 6} | options)
        except edf.PhysicsError as error:
            return None, str(error)
    return result, " ".join(str(found) for found in result.warnings if isinstance(found, edf.ConvergenceWarning))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--solver", default="ipt_parquet")
    arguments, counts = parser.parse_args(), Counter()
    for seed in range(arguments.seed, arguments.seed + arguments.count):
        result, reason = outcome(seed, solver=arguments.solver)
        counts["failed" if reason else "converged"] += 1
        if reason:
            model, temperature = random_case(seed)
            U, J = model.interaction.tensor[0, 0, 0, 0], model.interaction.tensor[0, 1, 1, 0]
            state = f"{model.n_orbitals} orbitals, U = {U:.2f}, J/U = {J / U:.2f}, n = {model.density:.2f}"
            print(f"seed {seed}: {state}, T = {temperature:.3f}: {reason}", flush=True)
        else:
            counts.update(type(found).__name__ for found in result.warnings)
    print(dict(counts), f"in {time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
