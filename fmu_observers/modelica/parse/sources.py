"""Where the top-level classes of a model come from: its file, its folder and the libraries."""

import contextlib
import functools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from fmu_observers.common.errors import InputError
from fmu_observers.common.files import PathLike
from fmu_observers.modelica.parse import packages
from fmu_observers.modelica.parse.packages import PACKAGE_FILE, is_package, stored_in
from fmu_observers.modelica.parse.syntax import ClassDefinition, StoredDefinition
from fmu_observers.modelica.parse.text import read_bytes, read_text, tokenize
from fmu_observers.modelica.refusal import EXPORT

MAX_FILES = 20_000
STANDARD_LIBRARY = ("Modelica", "ModelicaServices", "Complex")

_HERE = Path(__file__).parents[1]
BUILT_IN = _HERE / "library"
# A wheel holds the plants inside the package, a checkout beside it.
PLANTS = next(
    (folder / "plants" for folder in _HERE.parents[:2] if (folder / "plants" / "parts").is_dir()),
    _HERE.parent / "plants",
)


def plain(name: str) -> str:
    """A name without its case and punctuation."""
    return re.sub(r"[\W_]", "", name).casefold()


def is_modelica(path: Path) -> bool:
    """Whether a path names a Modelica file or a package's folder."""
    return path.suffix.lower() == ".mo" or is_package(path)


class Sources:
    """A file or a package's folder, and the libraries that it may use.

    A top-level class is looked for in the file that names it, in the main file, in a file or
    folder of its name beside that, in `libraries`, in `MODELICAPATH`, and last among the built-in.
    """

    def __init__(self, path: PathLike, libraries: Sequence[PathLike] = ()) -> None:
        self.main = Path(path) / PACKAGE_FILE if Path(path).is_dir() else Path(path)
        self._read = functools.cache(packages.read)
        self._classes: dict[tuple[Path | None, str], ClassDefinition] = {}
        self._index: dict[str, list[Path]] = {}
        self.stored = self._read(self.main)
        self._add_surroundings()
        libraries = [libraries] if isinstance(libraries, str | os.PathLike) else libraries
        for library in map(Path, libraries):
            if not library.exists():
                raise InputError(f"There is no library {library}. Check the name and the folder.")
        listed = [Path(one) for one in os.environ.get("MODELICAPATH", "").split(os.pathsep) if one]
        given = [one for one in (*map(Path, libraries), *listed) if one.exists()]
        for library in given:
            self._add_library(library)
        # The standard library comes as three packages side by side, and its folder names just one.
        for library in filter(is_package, given):
            self._add_folder(library.resolve().parent, STANDARD_LIBRARY)
        # Where its package is not at hand, a file stands alone.
        self.within = self.stored.within if self.stored.classes else ()
        if self.within and not self._file_of(self.within[0]):
            self.within = ()

    def _add_surroundings(self) -> None:
        """The packages around the main file, as far as its `within` goes, and what is beside."""
        folder, root = self.main.parent, None
        for _ in range(len(self.stored.within) + (self.main.name == PACKAGE_FILE)):
            if is_package(folder):
                root = folder
                folder = (folder.resolve() if folder.name in ("", "..") else folder).parent
        if root:
            self._add_library(root)
        self._add_folder(folder)
        if root and self.stored.within and not self._file_of(self.stored.within[0]):
            self._add_folder(self.main.parent)

    def _add_library(self, library: Path) -> None:
        if library.is_dir() and not is_package(library):
            self._add_folder(library)
            return
        file = library / PACKAGE_FILE if library.is_dir() else library
        for name in self._read(file).classes:
            self._index.setdefault(plain(name), []).append(file)

    def _add_folder(self, folder: Path, only: Sequence[str] = ()) -> None:
        for stem, file in stored_in(folder).items():
            name = re.sub(r" \d.*", "", stem)  # as in "Modelica 4.0.0"
            if not only or name in only:
                self._index.setdefault(plain(name), []).append(file)

    def _file_of(self, name: str) -> Path | None:
        """The user's file that is named after a top-level class and holds it."""
        for file in self._index.get(plain(name), ()):
            try:
                if name in self._read(file).classes:
                    return file
            except InputError:
                if name in (file.stem, file.parent.name.split(" ")[0]):
                    raise
        return None

    @functools.cached_property
    def has_standard_library(self) -> bool:
        return "Modelica" in self.stored.classes or bool(self._file_of("Modelica"))

    def find(self, name: str, asking: Path) -> ClassDefinition | None:
        """The top-level class that the file `asking` means by a name."""
        file = next((one for one in self._holders(name, asking) if one), None)
        if file is None and name != "Modelica":
            return None
        if (file, name) not in self._classes:
            found = self._read(file).classes[name] if file else None
            if found is None or name == "Modelica":
                found = _with_built_in(found)
            if self.within[:1] == (name,):
                extra = packages.enclosed(self.stored)
                found = packages.joined(found, extra, len(self.within) - 1)
            self._classes[file, name] = found
        return self._classes[file, name]

    def _holders(self, name: str, asking: Path) -> Iterator[Path | None]:
        def holding(file: Path) -> Path | None:
            return file if name in self._alone(file).classes else None

        if asking.is_relative_to(PLANTS):
            yield plant_files().get(name)
        if asking in self._single_files:
            yield holding(asking)
        yield holding(self.main)
        yield self._file_of(name)
        yield from map(holding, (one for one in self._single_files if PLANTS not in one.parents))
        yield plant_files().get(name)
        yield holding(BUILT_IN / "services" / "ModelicaServices.mo")

    def _alone(self, file: Path) -> StoredDefinition:
        """What a file adds to the top level."""
        with contextlib.suppress(InputError):
            stored = self._read(file)
            if not (stored.within and self._file_of(stored.within[0])):
                return stored
        return StoredDefinition((), {})

    @functools.cached_property
    def _single_files(self) -> list[Path]:
        """The main file, and each file outside the packages that a word of one of these names."""
        files = [self.main]
        for file in files:
            for other in self._named_in(file):
                if other not in files and other.name != PACKAGE_FILE:
                    files.append(other)
        return files

    def _named_in(self, file: Path) -> Iterator[Path]:
        with contextlib.suppress(InputError):
            words = {token.text for token in tokenize(read_text(file)) if token.kind == "word"}
            for word in sorted(words):
                yield from self._index.get(plain(word), ())
                if word in plant_files():
                    yield plant_files()[word]

    @functools.cached_property
    def paths(self) -> list[Path]:
        """Every file that the model may use, going by names alone and taking packages whole."""
        roots = [self.main]
        files: dict[Path, None] = {}
        for root in roots:
            if root.name != PACKAGE_FILE:
                files[root] = None
                named = list(self._named_in(root))
            else:
                inside = _files_under(root.parent)
                files |= dict.fromkeys(inside)
                named = self._named_in_package(root, inside)
            roots += [one for one in dict.fromkeys(named) if one not in roots]
        return list(files)

    def _named_in_package(self, root: Path, inside: list[Path]) -> list[Path]:
        if root in self._index.get("modelica", ()):
            return [file for name in STANDARD_LIBRARY for file in self._index.get(plain(name), ())]
        text = b" ".join(map(content, inside))
        words = {word.decode() for word in set(re.findall(rb"\w+", text))}
        named = [file for word in words for file in self._index.get(plain(word), ())]
        return sorted(named + [file for name, file in plant_files().items() if name in words])


def content(file: Path) -> bytes:
    """A file's bytes. One that cannot be read is refused only if the model uses it."""
    try:
        return read_bytes(file)
    except InputError:
        return b""


def _files_under(folder: Path) -> list[Path]:
    files = [folder / PACKAGE_FILE]
    for file in files:
        if file.name == PACKAGE_FILE:
            files += stored_in(file.parent).values()
        if len(files) > MAX_FILES:
            raise InputError(f"{folder}: holds more than {MAX_FILES:,} Modelica files. {EXPORT}")
    return files


def _with_built_in(library: ClassDefinition | None) -> ClassDefinition:
    """The standard library: ours fills the gaps of the user's, and replaces its tables."""
    for file in sorted(BUILT_IN.glob("*.mo")):
        extra = packages.enclosed(packages.read(file))
        library = packages.joined(library, extra, None) if library else extra
    assert library
    for file in sorted(BUILT_IN.glob("replacements/*.mo")):
        stored = packages.read(file)
        library = packages.joined(library, packages.enclosed(stored), len(stored.within) - 1)
    return library


@functools.cache
def plant_files() -> dict[str, Path]:
    """The file of each built-in plant and of each of their parts, by the name of its class."""
    files = {}
    for path in sorted(PLANTS.rglob("*.mo")):
        words = (token.text for token in tokenize(read_text(path)))
        files[next(word for word in words if word not in ("partial", "model"))] = path
    return files
