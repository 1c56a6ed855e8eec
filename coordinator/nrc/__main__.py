"""The `nrc` command."""

import os
import sys


def main() -> None:
    try:
        from nrc.cluster.launcher import ONE_THREAD

        os.environ.update(ONE_THREAD)  # before numpy loads: runs repeat to the bit only with one BLAS thread
        from nrc.cli import command_line

        command_line()
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
