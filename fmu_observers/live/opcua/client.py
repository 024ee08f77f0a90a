"""A connection to the plant's server: current values, history, changes, and writing."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from asyncua.crypto.validator import CertificateValidator, CertificateValidatorOptions
from cryptography.hazmat.primitives.serialization import Encoding

from fmu_observers.common.errors import InputError, located
from fmu_observers.live.opcua.nodes import Address, Sample, address_of, sample_of
from fmu_observers.live.opcua.security import keys_of, password_of, read_certificate
from fmu_observers.study.context import StudyContext

TIMEOUT_SECONDS = 10.0
PUBLISH_MILLISECONDS = 100
SERVER_QUEUE = 10_000
MAX_WAITING = 200_000
PAGE = 1000
_OVERFLOW = 0x480
_NO_NODE = {"BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid", "BadUserAccessDenied"}
_NO_SAMPLE = {"BadBoundNotFound", "BadBoundNotSupported", "BadNoData"}
_INTEGERS = {"SByte": "i1", "Int16": "i2", "Int32": "i4", "Int64": "i8"}
_INTEGERS |= {"Byte": "u1", "UInt16": "u2", "UInt32": "u4", "UInt64": "u8"}
_RANGES = {name: (np.iinfo(code).min, np.iinfo(code).max) for name, code in _INTEGERS.items()}
_NUMBERS: dict[str, Callable[[float], Any]] = {"Double": float, "Float": float, "Boolean": bool}
_NUMBERS |= dict.fromkeys(_INTEGERS, round)
_LARGEST_FLOAT = float(np.finfo(np.float32).max)


class PlantClient:
    """Its coroutines run on one loop; `inbox` and `fault` are for any thread to read.

    Attributes:
        inbox: each change, with the moment of its arrival.
        fault: why the subscription no longer brings every change, if it does not.
    """

    def __init__(
        self, study: StudyContext, reads: Sequence[Address], writes: Mapping[str, Address]
    ) -> None:
        self._settings = settings = study.content.live
        self._reads, self._writes = reads, writes
        self._password = password_of(settings, "FMU_OBSERVERS_PASSWORD")
        self._keys = keys_of(study, settings, "FMU_OBSERVERS_KEY_PASSWORD")
        if settings.server_certificate:
            trusted = read_certificate(study.resolve(settings.server_certificate))
            self._trusted = trusted.public_bytes(Encoding.DER)
        with located("live.control.enable"):
            control = settings.control
            self._enable = address_of(control.enable, settings.namespace) if control else None
        self._client: Any = None
        self.inbox: deque[tuple[float, Sample]] = deque()
        self.fault = ""

    async def connect(self) -> None:
        """Open a new session. The client's own reconnection is off, as it would hide the break."""
        self.fault, settings = "", self._settings
        assert settings.server
        self._client = client = Client(settings.server, TIMEOUT_SECONDS, TIMEOUT_SECONDS)
        client.name = client.description = "fmu-observers"
        client.session_timeout = 60_000  # so that the server soon drops that of a killed process
        client.application_uri = self._keys.uri if self._keys else "urn:fmu-observers:client"
        if self._keys:
            # Without the server's certificate, asyncua would trust whichever it is shown.
            await client.set_security(
                getattr(security_policies, f"SecurityPolicy{settings.policy}"),
                CertProperties(self._keys.certificate, "der"),
                CertProperties(self._keys.private_key, "der"),
                server_certificate=CertProperties(self._trusted, "der"),
                mode=ua.MessageSecurityMode.SignAndEncrypt,
            )
            client.certificate_validator = CertificateValidator(
                CertificateValidatorOptions.TIME_RANGE
            )
        await self._check_endpoints()
        if settings.user:
            client.set_user(settings.user)
            client.set_password(self._password)
        await client.connect()
        namespaces = await client.get_namespace_array()
        self._nodes = [address.resolve(namespaces) for address in self._reads]
        self._targets = {
            name: await self._target(name, address, address.resolve(namespaces))
            for name, address in self._writes.items()
        }
        if self._enable:
            self._enabling = self._enable.resolve(namespaces)
            await self._read([self._enable], [self._enabling])
            if any(node == self._enabling for node, _ in self._targets.values()):
                raise InputError(f"{self._enable.text} enables moves. Write to another node.")

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(Exception):
                await client.disconnect()

    async def check(self) -> None:
        await self._client.check_connection()
        if self.fault:
            raise ConnectionError(self.fault)

    async def current(self) -> list[Sample]:
        values = await self._read(self._reads, self._nodes)
        return [self._sample(channel, value) for channel, value in enumerate(values)]

    async def time(self) -> datetime | None:
        """What the server's clock shows."""
        with suppress(ua.UaStatusCodeError):
            node = self._client.get_node(ua.ObjectIds.Server_ServerStatus_CurrentTime)
            return await node.read_value()
        return None

    async def is_enabled(self) -> bool:
        """Whether the enabling tag is true or 1 just now, with good quality."""
        value = await self._client.get_node(self._enabling).read_data_value(False)
        is_good = not value.StatusCode or value.StatusCode.value >> 30 == 0
        return bool(is_good and value.Value and value.Value.Value == 1)

    async def units(self) -> dict[str, str]:
        """The engineering unit of each node that states one, by its address."""
        nodes = {a.text: node for a, node in zip(self._reads, self._nodes, strict=True)}
        nodes |= {a.text: self._targets[name][0] for name, a in self._writes.items()}
        units = {}
        for text, node in nodes.items():
            with suppress(ua.UaStatusCodeError):
                child = await self._client.get_node(node).get_child("0:EngineeringUnits")
                if isinstance(unit := await child.read_value(), ua.EUInformation):
                    units[text] = unit.DisplayName.Text or ""
        return units

    async def page(self, channel: int, start: datetime) -> tuple[list[Sample], bool]:
        """A tag's history from the value at `start` on, and whether more follows."""
        details = ua.ReadRawModifiedDetails(False, start, ua.get_win_epoch(), PAGE, True)
        wanted = ua.HistoryReadValueId(self._nodes[channel])
        request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, [wanted])
        try:
            (result,) = await self._client.uaclient.history_read(request)
            if result.ContinuationPoint:  # a server has few of them to give
                wanted.ContinuationPoint = result.ContinuationPoint
                request.ReleaseContinuationPoints = True
                await self._client.uaclient.history_read(request)
        except ua.UaStatusCodeError:  # it keeps no history
            return [], False
        values = getattr(result.HistoryData, "DataValues", None) or []
        kept = [v for v in values if not (v.StatusCode and v.StatusCode.name in _NO_SAMPLE)]
        samples = [self._sample(channel, value) for value in kept]
        return samples, bool(result.ContinuationPoint) or len(values) >= PAGE

    async def subscribe(self, intervals: Sequence[float]) -> list[float]:
        """Ask for each tag's sampling interval, in ms, and return those that the server grants."""
        parameters = ua.CreateSubscriptionParameters(PUBLISH_MILLISECONDS, 600, 100, 10_000, True)
        subscription = await self._client.create_subscription(parameters, self)
        subscription.server = session = _RevisedIntervals(subscription.server)
        # By default a server keeps quiet about a new sample that equals the last.
        every = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)
        channels = list(range(len(self._nodes)))
        for trigger in (every, None):
            items = [self._item(channel, intervals[channel], trigger) for channel in channels]
            results = await subscription.create_monitored_items(items)
            pairs = zip(channels, results, strict=True)
            refused = {c: result for c, result in pairs if isinstance(result, ua.StatusCode)}
            if not (channels := list(refused)):
                return [interval for _, interval in sorted(session.intervals.items())]
        raise _refused(self._reads[channels[0]], refused[channels[0]].name)

    async def write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Write plain values, since most servers refuse a status or a time; say what failed."""
        faults = {}
        for name, value in values.items():
            node, kind = self._targets[name]
            number, cannot = _NUMBERS[kind.name](value), f"Cannot write {name} to "
            largest = _LARGEST_FLOAT if kind.name == "Float" else math.inf
            low, high = _RANGES.get(kind.name, (-largest, largest))
            if not low <= number <= high:
                faults[name] = (
                    f"{cannot}{self._writes[name].text}: the value is outside the range of its "
                    f"type, {kind.name}, from {low:g} to {high:g}. Write to a wider node."
                )
                continue
            try:
                await self._client.get_node(node).write_value(
                    ua.DataValue(ua.Variant(number, kind))
                )
            except ua.UaStatusCodeError as error:
                faults[name] = f"{cannot}{self._writes[name].text}: {error}"
        return faults

    def datachange_notification(self, node: object, value: object, data: Any) -> None:
        item = data.monitored_item
        status = item.Value.StatusCode
        if len(self.inbox) >= MAX_WAITING or (status and status.value & _OVERFLOW == _OVERFLOW):
            self.fault = "samples came faster than they could be taken"
        if not self.fault:
            self.inbox.append((time.monotonic(), self._sample(item.ClientHandle - 1, item.Value)))

    def status_change_notification(self, status: Any) -> None:
        if self._client:
            self.fault = f"the subscription ended with {status.Status.name}"

    def _sample(self, channel: int, value: ua.DataValue) -> Sample:
        return sample_of(channel, value, self._settings.uncertain)

    async def _read(self, addresses: Sequence[Address], nodes: Sequence[ua.NodeId]) -> list[Any]:
        """With both timestamps, since the server's stands in where a source gives none."""
        wanted = [ua.ReadValueId(node, ua.AttributeIds.Value) for node in nodes]
        parameters = ua.ReadParameters(0, ua.TimestampsToReturn.Both, wanted)
        values = await self._client.uaclient.read(parameters)
        for address, value in zip(addresses, values, strict=True):
            if value.StatusCode and value.StatusCode.name in _NO_NODE:
                raise _refused(address, value.StatusCode.name)
        return list(values)

    def _item(self, channel: int, interval: float, trigger: Any) -> ua.MonitoredItemCreateRequest:
        parameters = ua.MonitoringParameters(
            channel + 1, interval, QueueSize=SERVER_QUEUE, DiscardOldest=True
        )
        if trigger:
            parameters.Filter = trigger
        value = ua.ReadValueId(self._nodes[channel], ua.AttributeIds.Value)
        return ua.MonitoredItemCreateRequest(value, ua.MonitoringMode.Reporting, parameters)

    async def _check_endpoints(self) -> None:
        """Name a mismatch, at which a server would only hang up. The handshake is the real test."""
        url = self._settings.server
        assert url
        try:
            offered = await Client(url, TIMEOUT_SECONDS).connect_and_get_server_endpoints()
        except ua.UaError:
            return
        policy = self._client.security_policy
        fitting = [
            e for e in offered if (e.SecurityPolicyUri, e.SecurityMode) == (policy.URI, policy.Mode)
        ]
        if not fitting:
            kinds = {
                f"{e.SecurityPolicyUri.split('#')[-1]} ({e.SecurityMode.name})" for e in offered
            }
            raise InputError(
                f"The server offers only {', '.join(sorted(kinds))}. Set `policy`, `certificate`, "
                "`private_key` and `server_certificate` to fit."
            )
        if self._keys and not (fitting[0].ServerCertificate or b"").startswith(self._trusted):
            raise InputError(
                f"The server's certificate is not {self._settings.server_certificate}. If it was "
                "renewed, get the new one from the server's administrator."
            )

    async def _target(
        self, name: str, address: Address, node: ua.NodeId
    ) -> tuple[ua.NodeId, ua.VariantType]:
        # A move may go to the very node from which its input is read.
        if node in self._nodes and name in self._settings.write:
            raise InputError(f"{address.text} is both read and written. Write to another node.")
        try:
            kind = await self._client.get_node(node).read_data_type_as_variant_type()
        except ua.UaStatusCodeError as error:
            raise _refused(address, ua.StatusCode(error.code).name) from None
        kind = ua.VariantType.Double if kind == ua.VariantType.Variant else kind
        if kind.name not in _NUMBERS:
            raise InputError(f"{address.text} holds a {kind.name}. Write to a numeric node.")
        return node, kind


class _RevisedIntervals:
    """A session that notes the sampling intervals of its items, which asyncua throws away."""

    def __init__(self, session: Any) -> None:
        self._session = session
        self.intervals: dict[int, float] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._session, name)

    async def create_monitored_items(self, parameters: Any) -> Any:
        results = await self._session.create_monitored_items(parameters)
        for item, result in zip(parameters.ItemsToCreate, results, strict=True):
            self.intervals[item.RequestedParameters.ClientHandle] = result.RevisedSamplingInterval
        return results


def _refused(address: Address, status: str) -> InputError:
    return InputError(
        f"The server answers {status} for {address.text}. Check the node id and the user's rights."
    )
