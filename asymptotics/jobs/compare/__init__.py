"""Models on one schedule, held against a reference beat by beat."""

KINDS = ("compare",)
