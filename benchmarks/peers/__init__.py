"""Other solvers on the same equations. Each module has `prepare`, and fails to import if its peer is missing.

They solve the parabola with a linear pump and v_crit = 1 - v_sldn, which is all that the problems ask for.
"""
