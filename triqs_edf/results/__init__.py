"""What a run returns, and its archive. doc/archive.md describes the format."""
