"""S1-S2 restitution curves."""

KINDS = ("s1s2",)
