"""Periodic orbits and rhythms."""

KINDS = ("steady",)
