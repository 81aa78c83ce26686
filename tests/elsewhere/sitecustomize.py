"""On PYTHONPATH, this takes away what Windows lacks and pie could lean on."""

import os
import sys

del os.fork
sys.modules["fcntl"] = None
