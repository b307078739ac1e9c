"""Which jaxlife this is, where it lies, and when this process began to read it."""

import time
from pathlib import Path

VERSION = "0.3.0"
FOLDER = Path(__file__).parents[1]
IMPORTED_AT = time.time()
