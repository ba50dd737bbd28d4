"""Many points in parameter space, streamed to a file that survives a crash. See docs/sweeps.md."""

KINDS = ("sweep",)
