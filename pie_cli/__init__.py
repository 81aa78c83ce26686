"""Certified H∞ estimators for linear 2D PDEs."""

__version__ = "0.1.0"
