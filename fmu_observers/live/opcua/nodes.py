"""The plant's nodes as a study names them, and their values as samples."""

# asyncua takes plain numbers and strings where it declares subclasses of them.
# mypy: disable-error-code="arg-type"

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from asyncua import ua

from fmu_observers.common.errors import InputError, located, suggest
from fmu_observers.live.channels import Channel, check_names
from fmu_observers.study.file.live_schema import LiveTable

_NODE = re.compile(r"(?:ns=\d+;|nsu=([^;]+);)?([isgb]=.+)", re.DOTALL)
# A server says "no time" with the first day of its calendar, in 1601.
_EARLIEST = datetime(1700, 1, 1, tzinfo=UTC)
_GOOD, _UNCERTAIN = 0, 1


class Address(NamedTuple):
    """A node, whose namespace may be a URI: its index can change when the server restarts."""

    text: str
    node: ua.NodeId
    uri: str | None

    def resolve(self, namespaces: Sequence[str]) -> ua.NodeId:
        if self.uri is None:
            return self.node
        if self.uri not in namespaces:
            hint = suggest(self.uri, namespaces)
            raise InputError(f"The server has no namespace '{self.uri}'. {hint}")
        return ua.NodeId(self.node.Identifier, namespaces.index(self.uri))


class Sample(NamedTuple):
    """A tag's value in its own unit; or NaN and the `fault`, unless it has yet to get one."""

    channel: int
    stamp: datetime | None
    value: float
    fault: str = ""


def address_of(text: str, namespace: int | str | None) -> Address:
    if not _NODE.fullmatch(text) and namespace is not None:
        text = f"{'ns' if isinstance(namespace, int) else 'nsu'}={namespace};s={text}"
    try:
        if match := _NODE.fullmatch(text):
            kind, name = match[2].split("=", 1)
            index = int(text[3 : text.index(";")]) if text.startswith("ns=") else 0
            # A name may hold a semicolon, at which `from_string` would split it.
            parsed = name if kind == "s" else ua.NodeId.from_string(match[2]).Identifier
            if index < 2**16 and (kind != "i" or 0 <= int(name) < 2**32):
                return Address(text, ua.NodeId(parsed, index), match[1])
    except (ua.UaError, ValueError):
        pass
    raise InputError(
        f"'{text}' is not a node id. Give one such as \"ns=2;s=TI-204\" under [live.tags], or give "
        "the `namespace` in which the tags have their names."
    )


def addresses_of(channels: Sequence[Channel], settings: LiveTable) -> list[Address]:
    """A node for each channel: that under `tags`, by variable or by column, or else its column."""
    check_names("live.tags", settings.tags, channels)
    addresses = []
    for channel in channels:
        text = settings.tags.get(channel.name) or settings.tags.get(channel.column, channel.column)
        with located(f"live.tags.{channel.name}"):
            addresses.append(address_of(text, settings.namespace))
    return addresses


def sample_of(channel: int, data: ua.DataValue, uncertain: bool) -> Sample:
    """Only a value from a server that keeps no source time takes the server's time."""
    status = data.StatusCode or ua.StatusCode()
    stamp = _stamp(data.SourceTimestamp)
    if status.value == ua.StatusCodes.BadWaitingForInitialData:
        return Sample(channel, None, math.nan)
    if status.value >> 30 not in ((_GOOD, _UNCERTAIN) if uncertain else (_GOOD,)):
        return Sample(channel, stamp, math.nan, f"its quality is {status.name}")
    stamp = stamp or _stamp(data.ServerTimestamp)
    value = None if data.Value is None else data.Value.Value
    if not isinstance(value, int | float) or not math.isfinite(value):
        return Sample(channel, stamp, math.nan, f"its value is {str(value)[:40]!r}")
    if stamp is None:
        return Sample(channel, None, math.nan, "it has no timestamp")
    return Sample(channel, stamp, float(value))


def _stamp(stamp: datetime | None) -> datetime | None:
    return stamp if stamp and stamp > _EARLIEST else None
