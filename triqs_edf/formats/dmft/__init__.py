"""The archives of DFT+DMFT programs, as plain arrays."""
