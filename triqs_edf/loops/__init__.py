"""A job from start to end: the DMFT loop, the loops around an extension, and their checks."""
