"""The current's correlator on the Matsubara axis: its bubble, and what the ladder adds (doc/responses.md)."""
