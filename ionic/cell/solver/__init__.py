"""The ODE solver: a Rosenbrock method that steps from kink to kink, on one cell or on SIMD lanes."""
