"""``python -m ptecol``."""

import sys

from ptecol.cli import main

sys.exit(main())
