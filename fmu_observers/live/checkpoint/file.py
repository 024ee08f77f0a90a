"""The checkpoint file: a line with the format and version, a line with a checksum, then JSON."""

import hashlib
import itertools
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from fmu_observers.common.arrays import Array
from fmu_observers.common.errors import InputError, listing
from fmu_observers.common.files import replacing
from fmu_observers.common.text import read_bytes
from fmu_observers.live.checkpoint.takeover import (
    by_channel,
    channel_names,
    named_estimate,
    started_from,
)
from fmu_observers.live.checkpoint.values import UnknownRecord, completed, decode, encode, is_like
from fmu_observers.live.history import Past
from fmu_observers.observers.base import Observer
from fmu_observers.observers.kalman.reduced.hooks import ReducibleFilter
from fmu_observers.observers.timeline import Node

FORMAT = b"fmu-observers checkpoint"
VERSION = 1
MAX_BYTES = 2**30
# A process that was just killed takes a moment to let go.
LOCK_SECONDS = 2.0
_AFRESH = "move the file away to start from the priors."


class CheckpointContent(NamedTuple):
    """The state as of `past.end`, and the rows since: a time, then a value for each channel.

    `written` is the time up to which result rows are known to have reached the output. `notes`
    is JSON data that a checkpoint may lack, and that a reader may pass over.
    """

    past: Past
    rows: Array
    origin: datetime | None
    counts: Mapping[str, int]
    intervals: Array
    written: float
    notes: Mapping[str, Any]


class Checkpoint:
    def __init__(self, path: Path, identity: Mapping[str, str], observer: Observer[Any]) -> None:
        self.path, self._identity, self._observer = path, dict(identity), observer
        self._nodes: tuple[object, str] = (None, "")
        self._replaced: bytes | None = None

    def save(self, saved: CheckpointContent) -> None:
        past = saved.past
        if past.nodes is not self._nodes[0]:  # the bulk of the file, and seldom new
            bulk = {"nodes": encode(past.nodes), "estimate": named_estimate(self._observer, past)}
            self._nodes = past.nodes, json.dumps(bulk)
        document = {
            "identity": self._identity,
            "origin": saved.origin and saved.origin.isoformat(),
            "counts": saved.counts,
            "end": past.end,
            "written": saved.written,
            "values": encode(past.values),
            "times": encode(past.times),
            "intervals": encode(saved.intervals),
            "rows": encode(saved.rows),
            "channels": channel_names(self._observer),
            "notes": saved.notes,
        }
        body = f"{json.dumps(document)[:-1]}, {self._nodes[1][1:]}\n".encode()
        if len(body) > MAX_BYTES - 100:
            raise InputError(f"{self.path} would exceed 1 GiB. Shorten `history` or a `delay`.")
        with replacing(self.path) as scratch:
            scratch.write_bytes(sealed(body))

    def load(self, take_over: bool = False) -> CheckpointContent | None:
        """What the file holds, or None if there is no file yet.

        With `take_over`, that of another study is made to fit this one.
        """
        if not self.path.exists():
            return None
        data = read_bytes(self.path, MAX_BYTES)
        body = self._unsealed(data)
        with self.refusing_damage():
            document = json.loads(body)
            stored, ours = document["identity"], self._identity
            changed = {key for key in {*stored, *ours} if stored.get(key) != ours.get(key)}
            if not changed:
                return self._parsed(document)
            if not take_over:
                differs = f"study, which differs in: {listing(sorted(changed))}"
                raise InputError(
                    f"{self.path} belongs to another {'model' if 'model' in changed else differs}. "
                    f"Give --take-over to start from its estimate, name another file, or {_AFRESH}"
                )
            self._replaced = data
            return self._taken_over(document, changed)

    def keep_replaced(self) -> Path | None:
        """Copy the file of the study that was taken over to a new name beside it."""
        if self._replaced is None:
            return None
        copies = (self.path.with_name(f"{self.path.name}.old{n}") for n in itertools.count(1))
        with replacing(kept := next(copy for copy in copies if not copy.exists())) as scratch:
            scratch.write_bytes(self._replaced)
        self._replaced = None
        return kept

    @contextmanager
    def refusing_damage(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except UnknownRecord as error:
            raise InputError(
                f"{self.path} holds a state ({str(error)[:60]}) that this release does not have. "
                f"Use the release that wrote it, or {_AFRESH}"
            ) from None
        except (
            ValueError,
            TypeError,
            LookupError,
            AttributeError,
            ArithmeticError,
            RecursionError,
        ):
            raise self._damaged() from None

    def _damaged(self) -> InputError:
        return InputError(f"{self.path} is damaged. Put back a copy, or {_AFRESH}")

    def _unsealed(self, data: bytes) -> bytes:
        heading = re.match(FORMAT + rb" (\d{1,9})\n", data)
        if heading is None:
            raise InputError(
                f"{self.path} is not a checkpoint, or is damaged. Name another, or {_AFRESH}"
            )
        if int(heading[1]) > VERSION:
            raise InputError(
                f"{self.path} has format version {int(heading[1])}, and this fmu-observers reads "
                f"up to {VERSION}. Upgrade fmu-observers."
            )
        body = data[heading.end() :].partition(b"\n")[2]
        if sealed(body) != data:
            raise self._damaged()
        return body

    def _parsed(self, document: dict[str, Any]) -> CheckpointContent:
        saved = self._without_state(document, len(channel_names(self._observer)))
        nodes = self._fitted(decode(document["nodes"]), saved.past.end)
        result = decode(estimate["result"]) if (estimate := document.get("estimate")) else None
        if result is not None and len(result) != len(self._observer.columns.names):
            result = None
        return saved._replace(past=saved.past._replace(nodes=nodes, result=result))

    def _taken_over(self, document: dict[str, Any], changed: set[str]) -> CheckpointContent:
        """The estimate before the rows goes over by name, and the rows are then replayed."""
        observer, cannot = self._observer, f"The estimate in {self.path} cannot be taken over"
        if "time_unit" in changed:
            raise InputError(f"{cannot}: its `time_unit` is another. Keep that, or {_AFRESH}")
        estimate, new = document.get("estimate"), channel_names(observer)
        # Guaranteed bounds cannot follow from a mean, and older files have no names.
        has_bounds = "lower" in observer.columns.groups
        if "channels" not in document or (document["nodes"] and (has_bounds or not estimate)):
            try:
                if "order of variables" not in changed:
                    return self._parsed(document)
            except InputError:
                pass
            raise InputError(
                f"{cannot} by another kind of observer, or with other variables. "
                + ("" if has_bounds else "Run the old study for 64 more rows first, or ")
                + (_AFRESH.capitalize() if has_bounds else _AFRESH)
            )
        old = document["channels"]
        saved = self._without_state(document, len(old))
        end, values = saved.past.end, by_channel(saved.past.values, old, new, np.nan)
        nodes, result = started_from(observer, estimate, end, values) if estimate else ([], None)
        return saved._replace(
            past=Past(end, nodes, values, by_channel(saved.past.times, old, new, -np.inf), result),
            rows=np.hstack((saved.rows[:, :1], by_channel(saved.rows[:, 1:], old, new, np.nan))),
            intervals=by_channel(saved.intervals, old, new, 0.0),
            notes={"source": saved.notes.get("source", {})},
        )

    def _without_state(self, document: dict[str, Any], width: int) -> CheckpointContent:
        values, times, intervals, rows = (
            decode(document[key]) for key in ("values", "times", "intervals", "rows")
        )
        end = float(document["end"])
        is_sound = (
            values.shape == times.shape == intervals.shape == (width,)
            and rows.shape[1:] == (width + 1,)
            and all(array.dtype == float for array in (values, times, intervals, rows))
            and not np.isinf(rows).any()
            and (np.diff([end, *rows[:, 0]]) > 0).all()
            and isinstance(document["nodes"], list)
        )
        if not is_sound:
            raise self._damaged()
        origin = document["origin"]
        return CheckpointContent(
            Past(end, [], values, times),
            rows,
            None if origin is None else datetime.fromisoformat(origin),
            {key: int(count) for key, count in document["counts"].items()},
            intervals,
            float(document.get("written", "inf")),
            dict(document.get("notes", {})),
        )

    def _fitted(self, nodes: tuple[Any, ...], end: float) -> list[Node[Any]]:
        """The nodes with today's fields. Compiled code relies on their having the right sizes."""
        if not nodes:
            return []
        observer, first = self._observer, nodes[0]
        plan, sensors = observer.problem.augmentation, observer.problem.sensors
        u = np.empty(len(observer.system.inputs))
        y = np.empty(plan.node_size if plan else len(sensors))
        if not all(
            isinstance(node, Node) and node.t <= end and is_like(node[1:3], (u, y))
            for node in nodes
        ):
            raise self._damaged()
        pattern = observer.initial(first.u, first.t)
        if isinstance(observer, ReducibleFilter):
            nodes = tuple(observer._adopted(node, first.u) for node in nodes)
        whole = [
            node._replace(
                before=completed(node.before, pattern), after=completed(node.after, pattern)
            )
            for node in nodes
        ]
        if not all(is_like((node.before, node.after), (pattern, pattern)) for node in whole):
            raise self._damaged()
        return whole


def sealed(body: bytes) -> bytes:
    return b"%s %d\n%s\n%s" % (FORMAT, VERSION, hashlib.sha256(body).hexdigest().encode(), body)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other processes from the checkpoint. The lock ends with this one, however it ends."""
    lock = FileLock(f"{path.resolve()}.lock", timeout=LOCK_SECONDS)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{path} is in use by another `live`. Stop that one, or name another checkpoint."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write beside {path}: {error.strerror}. Check the folder and its permissions."
        ) from None
    try:
        yield
    finally:
        lock.release()
