"""Resistivity, optical conductivity and thermopower on the real axis (doc/transport.md)."""
