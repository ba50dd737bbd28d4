"""What a beat costs in each model, and the error that goes with it."""

KINDS = ("benchmark",)
