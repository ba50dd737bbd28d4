"""`python -m asymptotics` is the `restitution` command."""

import sys

from asymptotics.cli import main

if __name__ == "__main__":
    sys.exit(main())
