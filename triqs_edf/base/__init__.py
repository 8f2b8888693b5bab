"""What everything else stands on: matrices, frequencies, mixing, MPI and options."""
