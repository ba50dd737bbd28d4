"""Formulas as a graph, and what is derived from them: Jacobians, factorisations and machine code."""
