"""The built-in local vertices."""
