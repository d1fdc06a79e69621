"""The `parabolt` command."""

import signal
import sys

from . import _native


def main() -> int:
    """Runs the command that `sys.argv` names, and returns its exit status."""
    # Python's own handler would run only once the command has ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.command(["parabolt", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
