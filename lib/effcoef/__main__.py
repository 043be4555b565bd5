"""Run the command line as ``python -m effcoef``."""

import sys

from .cli.main import main

sys.exit(main())
