"""A connection to the plant's server: current values, history, changes, and writing."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from struct import error as StructError
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from asyncua.crypto.validator import CertificateValidator, CertificateValidatorOptions
from cryptography.hazmat.primitives.serialization import Encoding

from fmu_observers.common.errors import InputError
from fmu_observers.live.opcua.nodes import Address, Sample, sample_of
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
_INTEGERS = ("SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64")
_NUMBERS: dict[str, Callable[[float], object]] = {"Double": float, "Float": float, "Boolean": bool}
_NUMBERS |= dict.fromkeys(_INTEGERS, round)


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
            name: await self._target(address, address.resolve(namespaces))
            for name, address in self._writes.items()
        }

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
        values = await self._client.uaclient.read_attributes(self._nodes, ua.AttributeIds.Value)
        for address, value in zip(self._reads, values, strict=True):
            if value.StatusCode and value.StatusCode.name in _NO_NODE:
                raise _refused(address, value.StatusCode.name)
        return [self._sample(channel, value) for channel, value in enumerate(values)]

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

    async def subscribe(self) -> None:
        parameters = ua.CreateSubscriptionParameters(PUBLISH_MILLISECONDS, 600, 100, 10_000, True)
        subscription = await self._client.create_subscription(parameters, self)
        # By default a server keeps quiet about a new sample that equals the last.
        every = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)
        channels = list(range(len(self._nodes)))
        for trigger in (every, None):
            items = [self._item(channel, trigger) for channel in channels]
            results = await subscription.create_monitored_items(items)
            pairs = zip(channels, results, strict=True)
            refused = {c: result for c, result in pairs if isinstance(result, ua.StatusCode)}
            if not (channels := list(refused)):
                return
        raise _refused(self._reads[channels[0]], refused[channels[0]].name)

    async def write(self, values: Mapping[str, float]) -> list[str]:
        """Write plain values, since most servers refuse a status or a time; say what failed."""
        faults = []
        for name, value in values.items():
            node, kind = self._targets[name]
            try:
                variant = ua.Variant(_NUMBERS[kind.name](value), kind)
                await self._client.get_node(node).write_value(ua.DataValue(variant))
            except (ua.UaStatusCodeError, OverflowError, StructError) as error:
                faults.append(f"Cannot write {name} to {self._writes[name].text}: {error}")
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

    def _item(self, channel: int, trigger: Any) -> ua.MonitoredItemCreateRequest:
        parameters = ua.MonitoringParameters(
            channel + 1, 0, QueueSize=SERVER_QUEUE, DiscardOldest=True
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

    async def _target(self, address: Address, node: ua.NodeId) -> tuple[ua.NodeId, ua.VariantType]:
        if node in self._nodes:
            raise InputError(f"{address.text} is both read and written. Write to another node.")
        try:
            kind = await self._client.get_node(node).read_data_type_as_variant_type()
        except ua.UaStatusCodeError as error:
            raise _refused(address, ua.StatusCode(error.code).name) from None
        kind = ua.VariantType.Double if kind == ua.VariantType.Variant else kind
        if kind.name not in _NUMBERS:
            raise InputError(f"{address.text} holds a {kind.name}. Write to a numeric node.")
        return node, kind


def _refused(address: Address, status: str) -> InputError:
    return InputError(
        f"The server answers {status} for {address.text}. Check the node id and the user's rights."
    )
