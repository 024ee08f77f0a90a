"""An FMU as a file. Nothing in it is trusted: not its paths, its sizes or its XML."""

import hashlib
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from lxml import etree

from fmu_observers.common.errors import InputError
from fmu_observers.common.scratch import PREFIX, writing_scratch
from fmu_observers.runtime.platforms import architecture_of

MAX_BYTES = 4 * 2**30
MAX_FILES = 100_000
MAX_XML_BYTES = 512 * 2**20
DESCRIPTION = "modelDescription.xml"
BUILD_DESCRIPTION = "sources/buildDescription.xml"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError)


class Archive:
    """The members of an FMU, each unpacked on demand into a private folder.

    Attributes:
        members: the files, by their paths.
        folders: the folders that it lists, each with its closing slash. They may be empty.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._location = path.absolute()
        self._folder: Path | None = None
        self._unpacked: set[str] = set()
        self._architectures: dict[str, str | None] = {}
        with self._opened() as archive:
            members = archive.infolist()
        if len(members) > MAX_FILES or sum(m.file_size for m in members) > MAX_BYTES:
            raise InputError(
                f"{path} unpacks to more than the limit of {MAX_BYTES >> 30} GB or "
                f"{MAX_FILES:,} files. Export it without its large resources."
            )
        named = {name: m for m in members if (name := self._safe(m.filename))}
        self.folders = {f"{name}/" for name, m in named.items() if m.filename[-1] in "/\\"}
        self.members = {name: m for name, m in named.items() if f"{name}/" not in self.folders}
        if DESCRIPTION not in self.members:
            raise InputError(
                f"{path} is not an FMU: it has no {DESCRIPTION} at its top level. If you zipped "
                "it yourself, zip the contents of the folder and not the folder."
            )

    def _safe(self, name: str) -> str:
        # Some exporters on Windows write backslashes.
        parts = name.replace("\\", "/").split("/")
        if (not parts[0] and any(parts)) or any(
            part[1:2] == ":" or part.rstrip(" ") == ".." for part in parts
        ):
            raise InputError(
                f"{self.path} holds the path {name!r}, which leads outside the FMU. "
                "Do not use this file; export the model again."
            )
        return "/".join(part for part in parts if part not in ("", "."))

    @contextmanager
    def _opened(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self._location) as archive:
                yield archive
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"Cannot unpack {self.path}: {error.strerror or error}.") from error
        except _DAMAGE as error:
            raise InputError(
                f"{self.path} is not an FMU, or it is damaged ({error}). Copy or export it again."
            ) from error

    @cached_property
    def digest(self) -> str:
        with self._opened(), self._location.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def read(self, name: str) -> bytes:
        if self.members[name].file_size > MAX_XML_BYTES:
            raise InputError(
                f"{name} in {self.path} is larger than the limit of {MAX_XML_BYTES >> 20} MB. "
                "Export the model with fewer variables visible."
            )
        with self._opened() as archive, archive.open(self.members[name]) as member:
            return member.read(MAX_XML_BYTES)

    def architecture(self, name: str) -> str | None:
        """The processor that a binary among the members is for, if its first bytes tell."""
        if name not in self._architectures:
            with self._opened() as archive, archive.open(self.members[name]) as member:
                self._architectures[name] = architecture_of(member.read(4096))
        return self._architectures[name]

    def xml(self, name: str) -> etree._Element:
        """The root of an XML member that declares no entities."""
        parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True)
        try:
            root = etree.fromstring(self.read(name), parser)
        except etree.XMLSyntaxError as error:
            raise InputError(
                f"{name} in {self.path} is not sound XML: {error.msg}. Export the model again."
            ) from error
        if root.getroottree().docinfo.doctype:
            raise InputError(
                f"{name} in {self.path} has a DOCTYPE, which can define entities and which FMI "
                "does not use. Do not use this file; export the model again."
            )
        return root

    def unpack(self, *prefixes: str) -> Path:
        """The private folder, now holding the members whose names start with any prefix."""
        if self._folder is None:
            with writing_scratch():
                self._folder = Path(tempfile.mkdtemp(prefix=PREFIX)).resolve()
            self._remove = weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        names = [n for n in self.members if n.startswith(prefixes) and n not in self._unpacked]
        folders = [n for n in self.folders - self._unpacked if n.startswith(prefixes)]
        if not names and not folders:
            return self._folder
        with self._opened() as archive, writing_scratch():
            for name in folders:
                (self._folder / name).mkdir(parents=True, exist_ok=True)
                self._unpacked.add(name)
            for name in names:
                target = self._folder / name
                target.parent.mkdir(parents=True, exist_ok=True)
                # zipfile stops at the declared size, and links become plain files.
                with archive.open(self.members[name]) as source, target.open("wb") as file:
                    shutil.copyfileobj(source, file)
                if self.members[name].external_attr >> 16 & 0o100:
                    target.chmod(0o700)
                self._unpacked.add(name)
        return self._folder

    def close(self) -> None:
        if self._folder is not None:
            self._remove()
        self._folder = None
        self._unpacked.clear()
