"""`python -m gpuvivid`."""

import sys

from gpuvivid.cli import main

sys.exit(main())
