"""How data look in a figure or a notebook."""
