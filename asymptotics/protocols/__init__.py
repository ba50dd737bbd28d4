"""The jobs that run a protocol on several models, side by side."""
