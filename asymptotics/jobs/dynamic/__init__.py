"""Dynamic restitution curves."""

KINDS = ("dynamic",)
