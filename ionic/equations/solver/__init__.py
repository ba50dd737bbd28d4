"""Rodas5P in SIMD lanes for a system of equations. docs/internals/equations.md describes it."""
