"""A parent process that outlives a crash in an FMU's binary, says so and saves the rows so far."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from fmu_observers.cli.journal import FOLDER_VARIABLE, TIMESTAMPS

_FINISHED = "finished"
_INTERRUPTED = 130
_PR_SET_PDEATHSIG = 1


def supervise(arguments: list[str]) -> int:
    """Run the command in a child, and return its exit status."""
    with tempfile.TemporaryDirectory(prefix="fmu-observers-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        # Scratch files of the child go with the folder, however the child ends.
        environment = {
            "OPENBLAS_NUM_THREADS": "1",
            **os.environ,
            FOLDER_VARIABLE: name,
            "TMPDIR": name,
        }
        command = [sys.executable, "-P", "-m", __name__, *arguments]
        with subprocess.Popen(command, env=environment, close_fds=False) as child:
            signal.signal(signal.SIGINT, lambda *_: _interrupt(child))
            signal.signal(signal.SIGTERM, lambda *_: child.terminate())
            status = child.wait()
        if not (folder / _FINISHED).exists():
            return _report_death(status, folder)
        status = int((folder / _FINISHED).read_text())
        return _report_death(-signal.SIGINT, folder) if status == _INTERRUPTED else status


def _interrupt(child: "subprocess.Popen[bytes]") -> None:
    if sys.platform != "win32":  # there the console has already told the child
        child.send_signal(signal.SIGINT)


def _report_death(status: int, folder: Path) -> int:
    cause = (signal.strsignal(-status) or f"signal {-status}") if status < 0 else f"status {status}"
    if -status in (signal.SIGINT, signal.SIGTERM):
        message = f"Stopped from outside ({cause})."
    elif status == -9:
        message = "The run was killed, perhaps for lack of memory."
    else:
        message = (
            f"The FMU's binary crashed or ended the process ({cause}). Try its other interface, "
            "give the states bounds, or export it again."
        )
    print(f"error: {message}", file=sys.stderr)
    _save_rows(folder)
    return 1


def _save_rows(folder: Path) -> None:
    import pandas as pd

    from fmu_observers.common.errors import InputError
    from fmu_observers.common.journal import recover
    from fmu_observers.logs.write import write_table

    if (left := recover(folder)) and len(left[2]):
        output, columns, rows = left
        table = pd.DataFrame(rows, columns=columns)
        if (folder / TIMESTAMPS).is_file():
            stamps = pd.read_pickle(folder / TIMESTAMPS).reindex(rows[:, 0])
            table.insert(1, "timestamp", stamps.array, allow_duplicates=True)
        try:
            write_table(table, output)
            kept = f"The {len(rows):,} rows up to time {rows[-1, 0]:.12g} are in {output}."
        except InputError as error:
            kept = f"error: {error}"
        print(kept, file=sys.stderr)


def _interrupt_once(*_: object) -> None:
    # A terminal and the supervisor both pass Ctrl-C on; the second must not break the clean-up.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt


def _work() -> int:
    if sys.platform == "linux":  # killing the command must kill its work too
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.signal(signal.SIGINT, _interrupt_once)
    status = 1
    try:
        from fmu_observers.cli.app import run

        status = run(sys.argv[1:])
    except KeyboardInterrupt:
        status = _INTERRUPTED
    finally:
        (Path(os.environ[FOLDER_VARIABLE]) / _FINISHED).write_text(str(status))
    return status


if __name__ == "__main__":
    sys.exit(_work())
