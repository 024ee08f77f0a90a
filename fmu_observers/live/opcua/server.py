"""The soft sensor's own server: estimates, their uncertainty and its health, all read-only."""

# asyncua takes plain numbers and strings where it declares subclasses of them.
# mypy: disable-error-code="arg-type"

import asyncio
import hmac
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole

from fmu_observers.common.errors import InputError
from fmu_observers.live.health import Assessment, Status
from fmu_observers.live.opcua.security import keys_of, password_of
from fmu_observers.live.sensor import LiveSensor

ESTIMATES, HEALTH = "urn:fmu-observers:estimates", "urn:fmu-observers:health"
_QUALITIES = {
    Status.GOOD: ua.StatusCodes.Good,
    Status.UNCERTAIN: ua.StatusCodes.UncertainSubNormal,
    Status.BAD: ua.StatusCodes.BadNoData,
}
_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]
WATCH_SECONDS = 1.0


class _Readers:
    """Nobody is an administrator, whereas asyncua makes one of whoever is called admin."""

    def __init__(self, user: str | None, password: str, encrypted: bool) -> None:
        self._user, self._password, self._encrypted = user, password.encode(), encrypted

    def get_user(
        self, server: object, username: str | None, password: str | None, certificate: object
    ) -> User | None:
        # asyncua also opens sessions on the plain channel that it keeps for discovery.
        if self._encrypted and not certificate:
            return None
        knows = hmac.compare_digest((password or "").encode(), self._password)
        is_welcome = self._user is None or (knows and username == self._user)
        return User(UserRole.User) if is_welcome else None


class Publisher:
    def __init__(self, sensor: LiveSensor) -> None:
        self._sensor, self._table = sensor, sensor.settings.serve
        self._password = password_of(self._table, "FMU_OBSERVERS_SERVE_PASSWORD")
        self._keys = keys_of(sensor.study, self._table, "FMU_OBSERVERS_SERVE_KEY_PASSWORD")
        self._shown: dict[str, int | str] = {}
        self._estimate: tuple[object, Status] | None = None
        self._lock = asyncio.Lock()

    async def start(self, assessment: Assessment) -> str:
        """Listen, and give the address."""
        table = self._table
        readers: Any = _Readers(table.user, self._password, bool(self._keys))
        self._server = server = Server(user_manager=readers)
        await server.init()
        server.set_server_name("fmu-observers")
        await server.set_application_uri(self._keys.uri if self._keys else "urn:fmu-observers")
        host = f"[{table.host}]" if ":" in table.host else table.host
        server.set_endpoint(f"opc.tcp://{host}:{table.port}")
        server.set_security_policy(_ENCRYPTED if self._keys else [ua.SecurityPolicyType.NoSecurity])
        token = ua.UserNameIdentityToken if table.user else ua.AnonymousIdentityToken
        server.set_identity_tokens([token])
        if self._keys:
            await server.load_certificate(self._keys.certificate, "der")
            await server.load_private_key(self._keys.private_key, None, "der")
        names, health = self._sensor.names, self._health_values(assessment)
        self._estimates = await self._folder(ESTIMATES, "Estimates", dict.fromkeys(names, 0.0))
        self._health = await self._folder(HEALTH, "Health", health)
        await self._describe()
        await self.publish(assessment)
        try:
            await server.start()
        except OSError as error:
            raise InputError(
                f"Cannot listen on {host}:{table.port}: {error.strerror}. Give another `port` or "
                "`host` under [live.serve]."
            ) from None
        self._watchdog = asyncio.create_task(self._watch())
        assert server.bserver
        return f"opc.tcp://{host}:{server.bserver.port}"

    async def stop(self) -> None:
        self._watchdog.cancel()
        await self._server.stop()

    async def publish(self, assessment: Assessment) -> None:
        async with self._lock:
            await self._show_estimates(assessment.row, assessment.status)
            for name, value in self._health_values(assessment).items():
                if self._shown.get(name) != value:
                    self._shown[name] = value
                    await self._set(self._health[name], value, datetime.now(UTC), Status.GOOD)

    async def _watch(self) -> None:
        """This thread goes on answering while the sensor's own is stuck."""
        while True:
            await asyncio.sleep(WATCH_SECONDS)
            last = self._sensor.assessment
            if (aged := last.at(self._sensor.wall.monotonic())) is not last:
                await self.publish(aged)

    async def _show_estimates(self, row: Any, status: Status) -> None:
        if self._estimate is None or row is not self._estimate[0] or status != self._estimate[1]:
            self._estimate = row, status
            stamp = None if row is None else self._sensor.clock.stamp(row[0])
            values = [math.nan] * len(self._estimates) if row is None else row.tolist()
            for node, value in zip(self._estimates.values(), values, strict=True):
                await self._set(node, value, stamp, Status.BAD if math.isnan(value) else status)

    def _health_values(self, assessment: Assessment) -> dict[str, int | str]:
        status, message, conditions, counts = assessment[:4]
        values: dict[str, int | str] = {"status": int(status), "message": message}
        control = {"control": self._sensor.control.text} if self._sensor.control else {}
        return {**values, **conditions, **counts, **control}

    async def _set(self, node: ua.NodeId, value: Any, stamp: Any, status: Status) -> None:
        quality = ua.StatusCode(_QUALITIES[status])
        data = ua.DataValue(ua.Variant(value), quality, stamp, datetime.now(UTC))
        await self._server.write_attribute_value(node, data)

    async def _folder(
        self, uri: str, title: str, values: Mapping[str, Any]
    ) -> dict[str, ua.NodeId]:
        index = await self._server.register_namespace(uri)
        objects = self._server.nodes.objects
        folder = await objects.add_folder(ua.NodeId(1, index), ua.QualifiedName(title, index))
        nodes = {name: ua.NodeId(name, index) for name in values}
        for name, value in values.items():
            await folder.add_variable(nodes[name], ua.QualifiedName(name, index), value)
        return nodes

    async def _describe(self) -> None:
        for variable in self._sensor.observer.problem.reported:
            text = f"{variable.description} [{variable.unit}]".removesuffix("[]").strip()
            value = ua.DataValue(ua.Variant(ua.LocalizedText(text)))
            node = self._estimates[variable.name]
            await self._server.write_attribute_value(node, value, ua.AttributeIds.Description)
