"""A stored result, printed."""
