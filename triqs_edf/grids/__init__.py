"""The discretised lattice: the mesh, its transforms, and functions on it."""
