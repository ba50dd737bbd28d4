"""The figures of a stored result."""
