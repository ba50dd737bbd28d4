"""From measured beats to the parameters of a map. docs/fitting.md has the method."""
