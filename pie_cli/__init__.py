"""Certified H∞ estimators for linear PDEs."""

import os

# SymPy would import python-flint as soon as it is installed, and a polynomial spec has no use for it.
os.environ.setdefault("SYMPY_GROUND_TYPES", "python")

__version__ = "0.2.0"

#: The version of the stored files. It changes only when an older pie would misread them.
FORMAT = 2
#: The version of the certificates among those files. Release 0.2.0 could not recheck one of this format.
CERTIFICATE_FORMAT = 3
#: The newest format that can be read.
NEWEST_FORMAT = max(FORMAT, CERTIFICATE_FORMAT)
