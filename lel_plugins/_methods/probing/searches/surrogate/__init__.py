"""Searches the whole box with few evaluations: a space-filling design, and a surrogate of the results' ranks."""
