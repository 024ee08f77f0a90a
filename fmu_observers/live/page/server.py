"""A small HTTP server that only answers GET, from threads of its own."""

import ipaddress
import json
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import urlsplit

from fmu_observers.common.errors import InputError
from fmu_observers.live.page.metrics import CONTENT_TYPE, metrics_text
from fmu_observers.live.page.state import page_state
from fmu_observers.live.sensor import LiveSensor
from fmu_observers.study.file.live_schema import PageTable

TIMEOUT_SECONDS, POLL_SECONDS = 10.0, 0.1
_ASSETS = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:",
    "X-Content-Type-Options": "nosniff",
}


@contextmanager
def serving_page(sensor: LiveSensor, table: PageTable) -> Iterator[str]:
    """Serve the page and the metrics for the length of the block, and yield the address."""
    host = f"[{table.host}]" if ":" in table.host else table.host
    try:
        server = _PageServer(sensor, table)
    except OSError as error:
        raise InputError(
            f"Cannot serve the page on {host}:{table.port}: {error.strerror}. Give another `port` "
            "or `host` under [live.page], or another --page."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(POLL_SECONDS,), daemon=True).start()
        try:
            yield f"http://{host}:{server.server_address[1]}/"
        finally:
            server.shutdown()


class _PageServer(ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = os.name == "posix"  # on Windows it lets two servers share a port

    def __init__(self, sensor: LiveSensor, table: PageTable) -> None:
        self.address_family = socket.AF_INET6 if ":" in table.host else socket.AF_INET
        self.sensor, self.is_local = sensor, _is_loopback(table.host)
        super().__init__((table.host, table.port), _PageRequest)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that hangs up is no news."""


class _PageRequest(BaseHTTPRequestHandler):
    server: _PageServer
    timeout = TIMEOUT_SECONDS

    def do_GET(self) -> None:
        path, sensor = urlsplit(self.path).path, self.server.sensor
        # Another site could give its own name this machine's address, and so read the page.
        named = urlsplit(f"//{self.headers.get('Host', 'localhost')}").hostname or ""
        if self.server.is_local and not _is_loopback(named):
            self.send_error(HTTPStatus.FORBIDDEN, "Ask for this page by a loopback address")
        elif path == "/metrics":
            self._send(metrics_text(sensor).encode(), CONTENT_TYPE)
        elif path == "/state.json":
            self._send(json.dumps(page_state(sensor)).encode(), "application/json")
        elif path in _ASSETS:
            name, kind = _ASSETS[path]
            asset = files("fmu_observers.live.page") / "assets" / name
            self._send(asset.read_bytes(), f"{kind}; charset=utf-8")
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """Standard error is for the sensor's messages."""

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        headers = {**_HEADERS, "Content-Type": kind, "Content-Length": str(len(body))}
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
