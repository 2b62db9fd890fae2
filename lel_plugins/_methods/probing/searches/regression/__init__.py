"""The search for noisy objectives: Newton steps on a sparse quadratic that is fitted to wide, mirrored samples."""
