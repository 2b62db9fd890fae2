"""Every measurement of LEL. `python -m benchmarks` runs it, and docs/benchmarks.md shows it."""
