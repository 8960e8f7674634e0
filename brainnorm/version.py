"""The product's version."""

import time

__version__ = "0.2.0"

IMPORTED_AT = time.time()
"""When this process began to load BrainNorm. A file that changed later may not be what it runs."""
