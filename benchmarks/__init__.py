"""Speed, memory and accuracy. Run `python -m benchmarks` in a checkout; docs/performance.md has the method."""
