"""A parent process that outlives a crash in an FMU's binary, says so and saves the rows so far."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from fmu_observers.cli.journal import FOLDER_VARIABLE, TIMESTAMPS
from fmu_observers.common.errors import InputError
from fmu_observers.common.executor.parent import end_with
from fmu_observers.common.scratch import scratch_folder

# The child adds its status to this file's name, which takes no room in a folder that is full.
_STATUS = "status"
_INTERRUPTED = 130
_PR_SET_PDEATHSIG = 1


def supervise(arguments: list[str]) -> int:
    """Run the command in a child, and return its exit status."""
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(scratch_folder())
            (folder / _STATUS).touch()
        except (InputError, OSError) as error:
            remedy = ". Set TMPDIR to a folder that you can write to." * isinstance(error, OSError)
            print(f"error: {error}{remedy}", file=sys.stderr)
            return 2
        return _run_child(arguments, folder)


def _run_child(arguments: list[str], folder: Path) -> int:
    # Scratch files of the child go with the folder, however the child ends.
    environment = {
        "OPENBLAS_NUM_THREADS": "1",
        **os.environ,
        FOLDER_VARIABLE: str(folder),
        "TMPDIR": str(folder),
    }
    command = [sys.executable, "-P", "-m", __name__, str(os.getpid()), *arguments]
    with subprocess.Popen(command, env=environment, close_fds=False) as child:
        signal.signal(signal.SIGINT, lambda *_: _interrupt(child))
        signal.signal(signal.SIGTERM, lambda *_: child.terminate())
        status = child.wait()
    finished = next(folder.glob(f"{_STATUS}.*"), None)
    if finished is None:
        return _report_death(status, folder)
    status = int(finished.suffix[1:])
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


def _work(supervisor: int, arguments: list[str]) -> int:
    end_with(supervisor)
    if sys.platform == "linux":  # at once, and even while a library keeps other threads waiting
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.signal(signal.SIGINT, _interrupt_once)
    status = 1
    try:
        from fmu_observers.cli.app import run

        status = run(arguments)
    except KeyboardInterrupt:
        status = _INTERRUPTED
    finally:
        marker = Path(os.environ[FOLDER_VARIABLE], _STATUS)
        marker.rename(marker.with_suffix(f".{status}"))
    return status


if __name__ == "__main__":
    sys.exit(_work(int(sys.argv[1]), sys.argv[2:]))
