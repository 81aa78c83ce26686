"""PIE → certificate. Each method is a package with `synthesis.synthesize(task)` and `certificate.load(arrays)`."""
