"""A server on loopback that stands in for a plant's."""

# asyncua takes plain numbers and strings where it declares subclasses of them.
# mypy: disable-error-code="arg-type"

import math
from collections.abc import Sequence
from datetime import datetime

from asyncua import Server, ua

NAMESPACE = "urn:fmu-observers:plant"


class SimulatedPlant:
    """Tags of the given names, without values until they are `set`."""

    def __init__(self, tags: Sequence[str]) -> None:
        self._tags = tags
        self.server = Server()
        self.server.allow_remote_admin(False)
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        self.nodes: dict[str, ua.NodeId] = {}

    async def start(self, port: int = 0) -> str:
        """Listen, by default on a free port, and give the address."""
        server = self.server
        await server.init()
        index = await server.register_namespace(NAMESPACE)
        for tag in self._tags:
            self.nodes[tag] = node = ua.NodeId(tag, index)
            await server.nodes.objects.add_variable(node, ua.QualifiedName(tag, index), 0.0)
            await self.set(tag, math.nan, None, ua.StatusCodes.BadWaitingForInitialData)
        server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
        await server.start()
        assert server.bserver
        return f"opc.tcp://127.0.0.1:{server.bserver.port}"

    async def set(self, tag: str, value: float, stamp: datetime | None, status: int = 0) -> None:
        """Give a tag a value; NaN is a failed sensor."""
        status = status or (ua.StatusCodes.BadSensorFailure if math.isnan(value) else 0)
        data = ua.DataValue(ua.Variant(float(value)), ua.StatusCode(status), stamp)
        await self.server.write_attribute_value(self.nodes[tag], data)

    async def stop(self) -> None:
        await self.server.stop()
