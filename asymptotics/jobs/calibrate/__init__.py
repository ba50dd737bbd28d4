"""The cell whose ODE behaves as a given map does."""

KINDS = ("calibrate",)
