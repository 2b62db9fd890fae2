"""The searches, a file for each: when it applies, its weight, how it starts and what it learns."""
