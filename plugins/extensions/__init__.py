"""The built-in nonlocal extensions."""
