"""`python -m triqs_edf` is the command `triqs-edf`."""

from .command import main

if __name__ == "__main__":
    raise SystemExit(main())
