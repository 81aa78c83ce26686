"""The frozen values that describe a problem: the PDE, its boundary conditions, and the settings."""
