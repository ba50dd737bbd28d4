"""Any ionic model, given as equations: read from a file, compiled, and solved in SIMD lanes."""
