"""Real asyncua servers on loopback, and a sensor that follows one from a thread."""

import io
import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

from asyncua import Client, ua
from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import serialization as ser

from fmu_observers.live.opcua.service import follow_server
from fmu_observers.live.opcua.simulated import NAMESPACE, SimulatedPlant
from fmu_observers.live.sensor import soft_sensor
from tests.live.support import table

START = datetime(2024, 3, 1, tzinfo=UTC)
TAGS = ["u", "y1", "y2"]


def stamp(t):
    return START + timedelta(seconds=t)


def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.01)


class Plant(SimulatedPlant):
    def __init__(self, loop):
        super().__init__([*TAGS, "out", "state"])
        self.run, self.storage = loop.run, self.server.iserver.history_manager.storage

    def live(self, extra="", serve="enabled = false"):
        return (
            f'[live]\nserver = "{self.url}"\nnamespace = "{NAMESPACE}"\nwait_seconds = 0.1\n'
            f"{extra}\n[live.serve]\n{serve}\n"
        )

    def clear(self, history):
        self.storage._datachanges = {self.nodes[tag]: [] for tag in TAGS} if history else {}
        for tag in self.nodes:
            self.run(self.set(tag, 0, None, ua.StatusCodes.BadWaitingForInitialData))

    def play(self, data):
        async def play():
            for row in data.to_dict("records"):
                when = stamp(row.pop("time"))
                for tag, value in row.items():
                    await self.set(tag, value, when)
                    if (kept := self.storage._datachanges.get(self.nodes[tag])) is not None:
                        kept.append(self.server.read_attribute_value(self.nodes[tag]))

        self.run(play())

    def value(self, tag):
        return self.server.read_attribute_value(self.nodes[tag]).Value.Value

    @contextmanager
    def down(self):
        """Close the port and every connection; the nodes stay, as building them is slow."""
        self.run(self.server.bserver.stop())
        try:
            yield
        finally:
            self.run(self.server.bserver.start())


@contextmanager
def following(study, checkpoint=None):
    run = SimpleNamespace(said=[], output=io.StringIO(), sensor=None, error=None)
    stop = threading.Event()

    def work():
        try:
            with soft_sensor(study.context, checkpoint, run.said.append) as run.sensor:
                follow_server(run.sensor, run.output, stop.is_set)
        except BaseException as error:
            run.error = error

    def wait(condition):
        until(lambda: run.error or condition())
        if run.error:
            raise run.error

    run.wait = wait
    run.hear = lambda text, times=1: wait(lambda: sum(text in s for s in run.said) >= times)
    run.reach = lambda t: wait(lambda: f"\n{float(t)}," in run.output.getvalue())
    run.rows = lambda: table(run.output.getvalue()).drop_duplicates("time", keep="last")
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        run.hear("Connected")
        yield run
    finally:
        stop.set()
        thread.join(60)
    wait(lambda: not thread.is_alive())


@contextmanager
def session(loop, client: Client):
    loop.run(client.connect())
    try:
        yield client
    finally:
        loop.run(client.disconnect())


def write_keys(folder, name, passphrase=None):
    key = cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier(f"urn:test:{name}")]
    certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, names, [])
    lock = ser.BestAvailableEncryption(passphrase) if passphrase else ser.NoEncryption()
    (folder / f"{name}.der").write_bytes(certificate.public_bytes(ser.Encoding.DER))
    (folder / f"{name}.pem").write_bytes(
        key.private_bytes(ser.Encoding.PEM, ser.PrivateFormat.PKCS8, lock)
    )
