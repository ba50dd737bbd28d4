"""A cell as a file for other simulators."""
