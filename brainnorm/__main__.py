"""`python -m brainnorm` is the `brainnorm` command."""

import sys

from brainnorm.cli import program

if __name__ == "__main__":
    sys.exit(program())
