"""The `nrc` command."""

import os
import sys

from nrc.common.quick_imports import quick_imports


def _fill_closed_streams() -> None:
    """Otherwise the next file or socket to be opened would take their place, and be written to."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115


def main() -> None:
    _fill_closed_streams()
    try:
        from nrc.core.spawning.launcher import ONE_THREAD

        os.environ.update(ONE_THREAD)  # before numpy loads: runs repeat to the bit only with one BLAS thread
        with quick_imports():
            from nrc.cli import command_line
        command_line()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
