"""Restitution portraits."""

KINDS = ("portrait",)
