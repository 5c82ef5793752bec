"""The `rodent` command, which is also `python -m rodentstore`."""

import signal
import sys

from . import _native


def main() -> int:
    """Runs the command with this process's arguments, and returns its exit status."""
    # The command handles Ctrl-C itself. Python's handler would add a traceback on the way out.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.run(["rodent", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
