"""``python -m twohop_control`` is the ``twohop`` command."""

import sys

from twohop_control.cli.run import main

if __name__ == "__main__":
    sys.exit(main())
