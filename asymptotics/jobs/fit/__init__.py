"""The paper's map, fitted to users' files."""

KINDS = ("fit",)
