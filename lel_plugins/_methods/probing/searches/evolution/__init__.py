"""The evolution strategy, for objectives that are rugged, noisy or flat."""
