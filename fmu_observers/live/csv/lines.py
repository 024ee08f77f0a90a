"""The lines of a pipe as they come, without ever blocking for long."""

import codecs
import io
import queue
import threading
from collections.abc import Callable, Iterator

from fmu_observers.common.errors import RunError
from fmu_observers.common.text import detect_encoding

CHUNK_BYTES = 2**14
LONGEST_LINE = 2**20
POLL_SECONDS = 0.1
Read = Callable[[int], bytes]


def lines_of(read: Read, encoding: str | None, stopped: Callable[[], bool]) -> Iterator[str | None]:
    """Each line, with None whenever no more is at hand. A longer one is cut past LONGEST_LINE."""
    chunks: queue.Queue[bytes | OSError] = queue.Queue(1)
    threading.Thread(target=_pump, args=(read, chunks), daemon=True).start()
    decoder, rest = None, ""
    while not stopped():
        try:
            chunk = chunks.get(timeout=POLL_SECONDS)
        except queue.Empty:
            yield None
            continue
        if isinstance(chunk, OSError):
            raise RunError(f"Cannot read standard input: {chunk.strerror}. Check what feeds it.")
        if decoder is None:
            codec = codecs.getincrementaldecoder(encoding or detect_encoding(chunk, complete=False))
            decoder = io.IncrementalNewlineDecoder(codec("replace"), translate=True)
        *lines, rest = (rest + decoder.decode(chunk, final=not chunk)).split("\n")
        rest = rest[: LONGEST_LINE + 1]
        for line in lines:
            if stopped():
                return
            yield line.lstrip("\ufeff")
        if not chunk:
            yield rest
            return
        yield None


def _pump(read: Read, chunks: "queue.Queue[bytes | OSError]") -> None:
    try:
        while chunk := read(CHUNK_BYTES):
            chunks.put(chunk)
        chunks.put(b"")
    except OSError as error:
        chunks.put(error)
