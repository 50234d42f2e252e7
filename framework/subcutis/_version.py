"""Which code this process runs."""

import time

VERSION = "0.1.0"
IMPORTED_AT = time.time_ns()
"""A source file that changes after this may differ from the code that runs."""
