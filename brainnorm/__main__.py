"""`python -m brainnorm` is the `brainnorm` command."""

import sys

from brainnorm.cli import main

if __name__ == "__main__":
    sys.exit(main())
