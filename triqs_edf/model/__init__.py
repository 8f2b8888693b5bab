"""The physical problem: lattices, interactions and their symmetry."""
