"""A cell and its pacing for other simulators. docs/export.md describes the files."""
