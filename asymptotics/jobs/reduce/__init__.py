"""A map with a few memories for any model, identified from its simulations."""

KINDS = ("reduction",)
