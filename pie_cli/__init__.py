"""Certified H∞ estimators for linear PDEs."""

__version__ = "0.1.0"

#: The version of the stored files. It changes only when an older pie would misread them.
FORMAT = 2
