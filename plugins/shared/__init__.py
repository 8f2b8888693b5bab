"""Equations that several built-in plugins use."""
