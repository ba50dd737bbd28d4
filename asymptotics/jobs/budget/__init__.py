"""The error of the paper's map, split into its causes."""

KINDS = ("budget",)
