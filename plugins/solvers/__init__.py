"""The built-in impurity solvers."""
