"""PIE → certificate. Each method is a package with `synthesize(task)` and `load(arrays)`."""
