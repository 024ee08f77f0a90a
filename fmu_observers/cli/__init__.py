"""The `fmu-observers` command."""

import sys


def main() -> None:
    """Run a command in a supervised process, since an FMU's binary can crash it."""
    if (len(sys.argv) < 3 and sys.argv[1:] != ["demo"]) or "--help" in sys.argv:
        from fmu_observers.cli.app import run

        sys.exit(run(sys.argv[1:]))
    from fmu_observers.cli.supervisor import supervise

    sys.exit(supervise(sys.argv[1:]))
