"""What any fit by nutpie waits for: ``python -m benchmarks.contenders.imports``."""

import nutpie  # noqa: F401
import pymc  # noqa: F401
