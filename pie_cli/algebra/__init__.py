"""Polynomial kernels, PI operators and the separable inverse. Nothing here knows of a PDE."""
