"""Speed, memory and accuracy. Run `python -m benchmarks`; docs/performance.md has the method."""
