"""Maps with a few memories, identified from simulations of any model. docs/reduction.md has the method."""
