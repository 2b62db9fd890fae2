"""The measurements, a file for each: when it is due, and what it writes to the diagnosis or the structure."""
