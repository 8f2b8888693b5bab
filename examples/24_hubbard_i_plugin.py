"""Somebody else's TRIQS solver as a plugin: Hubbard-I. This needs TRIQS and triqs_hubbardI."""

import triqs_edf as edf


class HubbardI(edf.TriqsSolver):
    """The self-energy of the isolated atom, by TRIQS/hubbardI."""

    package = "triqs_hubbardI"
    collective = False  # each rank solves the atom for itself


if __name__ == "__main__":
    model = edf.Model(edf.lattices.square(t=1.0), edf.interactions.hubbard(U=12.0), mu=6.0)
    result = edf.run(model, temperature=0.5, n_k=16, solver=HubbardI(), vertex="s2f")
    print("Sigma(i w_0) of the impurity:", result.impurity.sigma([0]).item())
