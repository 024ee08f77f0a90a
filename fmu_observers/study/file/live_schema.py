"""The `[live]` table of a study."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, StrictBool, StrictInt, field_validator, model_validator

from fmu_observers.common.errors import InputError
from fmu_observers.study.file.tables import Number, Positive, ShorthandTable, StudyTable, by_name

MAX_HISTORY = 200_000
Seconds = Annotated[Number, Field(ge=0)]
Host = Annotated[str, Field(pattern=r"^[\w.:-]+$")]
Port = Annotated[StrictInt, Field(ge=0, le=65535)]


class Credentials(StudyTable):
    """A certificate with its key, and a user name. Passwords come from the environment."""

    certificate: Path | None = None
    private_key: Path | None = None
    user: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_secret(cls, table: Any) -> Any:
        if isinstance(table, dict) and "password" in table:
            raise InputError(
                "A study holds no password. Remove it, and set FMU_OBSERVERS_PASSWORD (for "
                "[live.serve], FMU_OBSERVERS_SERVE_PASSWORD) in the environment."
            )
        return table

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if (self.certificate is None) != (self.private_key is None):
            raise InputError("Give both `certificate` and `private_key`, or neither.")
        return self


class ServeTable(Credentials):
    """The server that publishes the estimates."""

    enabled: StrictBool = True
    host: Host = "127.0.0.1"
    port: Port = 4841

    @model_validator(mode="after")
    def _encrypted(self) -> Self:
        if self.user and not self.certificate:
            raise InputError("Give `certificate` and `private_key`, to protect the password.")
        return self


class PageTable(StudyTable):
    """The read-only page for operators, with Prometheus metrics under /metrics.

    Attributes:
        host: the address to listen on; by default only this machine can connect.
        port: 0 takes a free one.
    """

    host: Host = "127.0.0.1"
    port: Port = 8484


class SamplingEntry(ShorthandTable):
    """How one tag is sampled, in the study's time unit. A plain number is its `period`.

    Attributes:
        period: a measurement counts once in each, and an input only when it changes.
        repeat_after: for a tag that reports by exception, the silence after which its last reading
            counts once more.
        stale: how long it may go without a sample that is used.
    """

    shorthand_key = "period"

    period: Positive | None = None
    repeat_after: Positive | None = None
    stale: Positive | None = None


class LiveControlTable(StudyTable):
    """Where the controller's moves are written. Without it they are only advice.

    Attributes:
        enable: the node that must be true, with good quality, for a move to be written.
        write: the node of each input that the controller moves.
    """

    enable: str
    write: Annotated[dict[str, str], by_name(None)]


class LiveTable(Credentials):
    """Where samples come from, and where estimates go.

    Attributes:
        period: the time between rows; by default each of the server's timestamps makes one.
        forecast: each row also says where the plant will be this long after it, if inputs hold.
        sampling: the settings of single inputs and measurements.
        skew_seconds: how far one tag's clock may be ahead of the others'.
        engineering_units: whether the units that nodes state are read.
    """

    history: Annotated[StrictInt, Field(ge=1, le=MAX_HISTORY)] = 1000
    gap: Positive | None = None
    stale: Positive | None = None
    checkpoint_seconds: Seconds = 0.0
    forecast: Positive | None = None
    sampling: Annotated[dict[str, SamplingEntry], by_name(SamplingEntry, shorthand=True)] = {}
    page: PageTable | None = None

    server: str | None = None
    namespace: Annotated[StrictInt, Field(ge=0, le=65535)] | str | None = None
    tags: Annotated[dict[str, str], by_name(None)] = {}
    start: datetime | None = None
    period: Positive | None = None
    uncertain: StrictBool = False
    engineering_units: StrictBool = True
    wait_seconds: Annotated[Seconds, Field(le=3600)] = 0.5
    ahead_seconds: Annotated[Seconds, Field(le=1e9)] = 600.0
    skew_seconds: Annotated[Seconds, Field(le=1e9)] = 5.0
    write: Annotated[dict[str, str], by_name(None)] = {}
    control: LiveControlTable | None = None
    serve: ServeTable = ServeTable()

    server_certificate: Path | None = None
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = (
        "Basic256Sha256"
    )
    clear_password: StrictBool = False

    @field_validator("server")
    @classmethod
    def _address(cls, url: str) -> str:
        parts = urlsplit(url)
        if "@" in parts.netloc:
            raise InputError(
                "The address holds a user or a password. Give `user`, and set "
                "FMU_OBSERVERS_PASSWORD in the environment."
            )
        if parts.scheme != "opc.tcp" or not parts.hostname or not parts.port:
            raise InputError('Write the address as "opc.tcp://HOST:PORT".')
        return url

    @field_validator("start")
    @classmethod
    def _with_offset(cls, start: datetime) -> datetime:
        if start.tzinfo is None:
            raise InputError("Give its offset from UTC, as in 2024-03-01T08:00:00Z.")
        return start

    @model_validator(mode="after")
    def _served(self) -> Self:
        if self.server is None and (self.write or "serve" in self.model_fields_set):
            raise InputError("`write` and `serve` need the plant's `server`. Give its address.")
        periods = [self.period, *(entry.period for entry in self.sampling.values())]
        if self.server is None and (self.control or any(periods)):
            raise InputError("`control` and `period` need the plant's `server`. Give its address.")
        if self.period is None and any(entry.repeat_after for entry in self.sampling.values()):
            raise InputError("`repeat_after` needs rows at fixed times. Give [live] a `period`.")
        return self

    @model_validator(mode="after")
    def _protected(self) -> Self:
        if (self.certificate is None) != (self.server_certificate is None):
            raise InputError(
                "An encrypted connection needs `certificate`, `private_key` and "
                "`server_certificate`, the one that the plant's server must show. Give all three."
            )
        if self.user and not self.certificate and not self.clear_password:
            raise InputError(
                "Without certificates, others on the network could read the password. Give "
                "`certificate`, `private_key` and `server_certificate`, or accept that with "
                "`clear_password = true`."
            )
        return self
