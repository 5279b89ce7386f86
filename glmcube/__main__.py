"""`python -m glmcube`."""

import sys

from glmcube.cli import main

if __name__ == "__main__":
    sys.exit(main())
