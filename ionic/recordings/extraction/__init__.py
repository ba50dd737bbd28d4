"""Beats from a sampled trace: `finding` cleans it and selects its beats, and `measuring` times them."""
