"""Files and other programs' objects, as plain arrays. It holds the one module that imports TRIQS."""
