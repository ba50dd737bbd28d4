"""Rodas5P in SIMD lanes for a system of equations. docs/solver.md describes it."""
