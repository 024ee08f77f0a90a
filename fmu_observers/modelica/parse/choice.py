"""The choice of the model among the classes of a file or a package."""

import contextlib
from collections.abc import Iterator

from fmu_observers.common.errors import InputError, listing, suggest
from fmu_observers.modelica.parse.packages import PACKAGE_FILE, MisnamedFile
from fmu_observers.modelica.parse.sources import Sources, plain
from fmu_observers.modelica.parse.syntax import ClassDefinition, NamePart, walk

FullName = tuple[str, ...]

MODEL_KINDS = ("model", "block", "class")
# More files than this take seconds to read, and never hold just one model.
_MAX_SEARCHED = 300
_HOW = "Name the one to use with `model_name` or --model-name."


def choose(sources: Sources, name: str | None) -> FullName:
    """The model of that name; without one, the model that the file is evidently about."""
    path = sources.main
    if name is not None:
        given = tuple(name.split("."))
        own = [(*sources.within, one) for one in sources.stored.classes]
        for prefix in (sources.within, (), *own):
            if _exists(sources, prefix + given):
                return prefix + given
    classes = dict(_classes(sources))
    models = [
        one
        for one, found in classes.items()
        if found.kind in MODEL_KINDS and "partial" not in found.prefixes
    ]
    if name is not None:
        found = [one for one in models if one[-len(given) :] == given]
        if not found and len(given) > 1 and _may_be_inherited(sources, given):
            return given
        if not found:
            raise InputError(f"{path}: has no model '{name}'. {suggest(name, _spelt(models))}")
    elif not models:
        raise InputError(f"{path}: holds no model. Expected `model NAME ... end NAME;`.")
    else:
        stem = path.resolve().parent.name if path.name == PACKAGE_FILE else path.stem
        found = [one for one in models if plain(one[-1]) == plain(stem)]
        if not found:
            used = set().union(*map(_names_used, classes.values()))
            found = [one for one in models if one[-1] not in used] or models
    if len(found) > 1:
        raise InputError(f"{path}: holds several models: {listing(_spelt(found))}. {_HOW}")
    return found[0]


def _spelt(names: list[FullName]) -> list[str]:
    return [".".join(name) for name in names]


def _along(sources: Sources, name: FullName) -> list[ClassDefinition]:
    """The classes that the parts of a name stand for, as far as they are written there."""
    top = sources.find(name[0], sources.main)
    found = [top] if top else []
    for part in name[1:]:
        if not found or not (part in found[-1].classes or part in found[-1].stored):
            break
        found.append(found[-1].nested(part))
    return found


def _exists(sources: Sources, name: FullName) -> bool:
    """A bare name must be the main file's own, or a built-in plant could take a model's place."""
    if len(name) == 1 and name[0] not in sources.stored.classes:
        return False
    found = _along(sources, name)
    return len(found) == len(name) and found[-1].kind in MODEL_KINDS


def _may_be_inherited(sources: Sources, name: FullName) -> bool:
    found = _along(sources, name)
    bases = found[-1].bases if 0 < len(found) < len(name) else []
    return any("Icons" not in str(one.base) for one in bases)


def _classes(sources: Sources) -> Iterator[tuple[FullName, ClassDefinition]]:
    """The classes of the main file, and those of its packages."""
    files = 0

    def under(name: FullName, found: ClassDefinition) -> Iterator[tuple[FullName, ClassDefinition]]:
        nonlocal files
        yield name, found
        files += len(found.stored)
        if files > _MAX_SEARCHED:
            raise InputError(
                f"{sources.main.parent}: holds too many classes to search. Give the model's full "
                f"name, as in {name[0]}.Examples.NAME, with `model_name` or --model-name, and "
                "check its spelling."
            )
        for child in {**found.classes, **found.stored} if found.kind == "package" else ():
            with contextlib.suppress(MisnamedFile):
                yield from under((*name, child), found.nested(child))

    for name, found in sources.stored.classes.items():
        yield from under((*sources.within, name), found)


def _names_used(user: ClassDefinition) -> set[str]:
    parts = [user.bases, user.components, user.imports]
    nested = [] if user.kind == "package" else user.classes
    return {one.name for one in walk([parts, nested]) if isinstance(one, NamePart)} - {user.name}
