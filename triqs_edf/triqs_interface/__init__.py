"""TRIQS's solvers as plugins, and plugins in the shape of a TRIQS solver. Importing it needs no TRIQS."""
