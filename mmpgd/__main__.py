"""``python -m mmpgd``."""

import sys

from mmpgd.cli import main

if __name__ == "__main__":
    sys.exit(main())
