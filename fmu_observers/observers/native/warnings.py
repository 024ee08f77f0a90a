"""A kind's warnings as texts made beforehand, which C gives by setting a bit of its `Report`."""

from collections.abc import Callable, Sequence
from typing import Any

from fmu_observers.common.errors import listing

# Text i of the spec's entry `notices` is the warning of bit FIRST_NOTICE + i.
FIRST_NOTICE, BITS = 4, 32

# One text; or how to word a warning about a thing, and the things that it can be about.
Topic = str | tuple[Callable[[str], str], Sequence[str]]


def notices(**topics: Topic) -> dict[str, Any]:
    """The texts, and each topic's bit for each of its things. Neighbours share if bits run out."""
    texts: list[str] = []
    spec: dict[str, Any] = {"notices": texts}
    worded = {name: (str, [t]) if isinstance(t, str) else t for name, t in topics.items()}
    fewest_first = sorted(worded.items(), key=lambda item: len(item[1][1]))
    for done, (name, (wording, things)) in enumerate(fewest_first):
        room = min((BITS - FIRST_NOTICE - len(texts)) // (len(topics) - done), len(things))
        groups = [i * room // len(things) for i in range(len(things))]
        spec[f"notice.{name}"] = [FIRST_NOTICE + len(texts) + group for group in groups]
        for group in range(room):
            members = [thing for thing, own in zip(things, groups, strict=True) if own == group]
            texts.append(wording(f"one of {listing(members)}" if members[1:] else members[0]))
    return spec


def notice_bits(spec: dict[str, Any]) -> dict[int, str]:
    """The text of each bit of `Report.warnings` that belongs to the kind."""
    return {1 << bit: text for bit, text in enumerate(spec.get("notices", ()), FIRST_NOTICE)}
