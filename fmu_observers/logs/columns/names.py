"""Column names: their unit suffixes, and matching them to the names that a study asks for."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence

from fmu_observers.common.errors import InputError, listing
from fmu_observers.common.units import everyday_seconds, is_unit
from fmu_observers.logs.columns.cells import folded, shown
from fmu_observers.logs.columns.unit_words import split_unit_words

_SUFFIX = re.compile(r"(.*?\S)\s*(\[[^\[\]]*\]|\((?:[^()]|\([^()]*\))*\)|\{[^{}]*\})", re.DOTALL)
_INDEXED = re.compile(r".*\S\[[\d, ]+\]|.*\S\([\d, ]+\)")
_FUNCTION = re.compile(r"(der|std|predicted|innovation|plant|measured|corrected|lower|upper)\(.*\)")
_TIME_SUFFIX = re.compile(
    r"(.+?)(?: in |\s*[_/, ]\s*|(?:(?<=[Tt]ime)|(?<=[Ee]lapsed))(?:[.-]|(?=[A-Z])))([^\W_]+)"
)
_TIME_NAMES = {
    *("time", "timestamp", "stamp", "datetime", "date", "elapsed", "elapsedtime", "timeelapsed"),
    *("simtime", "simulationtime", "reltime", "relativetime", "processtime", "unixtime", "epoch"),
    *("zeit", "zeitstempel", "datum", "temps", "tiempo", "tempo", "tijd", "tid", "czas"),
    *("время", "时间", "時間", "時刻", "시간", "seconds", "minutes", "hours", "days"),
    *("xvalue", "uhrzeit", "fecha"),
}
_LOOP_SIGNALS = {"PV", "SP", "OP", "CV", "MV"}
_REMARK = re.compile(r"(?i)\b(?:[sp]/?n|n/a|i/o|on/off|serial)\b|\w: |#|\d{5}")
_LONGEST_NAME = 500


def split_unit(name: str) -> tuple[str, str]:
    """'T [degC]' as ('T', '[degC]'). The brackets of x[3] and std(x) belong to the name."""
    name = name.strip()
    if not name.endswith((")", "]", "}")) or len(name) > _LONGEST_NAME:
        return name, ""
    match = _SUFFIX.fullmatch(name)
    if match is None or _INDEXED.fullmatch(name) or _FUNCTION.fullmatch(name):
        return name, ""
    return match[1], match[2]


def is_bracketed(text: str) -> bool:
    return text[:1] + text[-1:] in ("[]", "()", "{}")


def unbracketed(text: str) -> str:
    return text[1:-1].strip() if is_bracketed(text) else text


def is_remark(text: str) -> bool:
    """Whether the text in a name's brackets is surely no unit. PV is no petavolt."""
    return text in _LOOP_SIGNALS or bool(_REMARK.search(text))


def could_be_unit(text: str) -> bool:
    """Whether the text is a unit, known or not, rather than a remark such as 'inlet'."""
    if is_remark(text):
        return False
    return bool(re.search(r"[/%°℃²³]|m3|^pH$", text)) or is_unit(text)


def bare_name(name: str) -> str:
    """A name without its unit and the remarks in brackets after it, however they are written."""
    while (parts := split_unit(name))[1]:
        name = parts[0]
    return split_unit_words(name)[0]


def tokens(name: str) -> list[str]:
    """The words and numbers of a name, in lower case: opcQuality_2 has three."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", name[:_LONGEST_NAME])
    return re.findall(r"\d+|[^\W\d_]+", folded(spaced))


def split_time_unit(name: str) -> tuple[str, str]:
    """Like `split_unit`, and also for time_h, t/min, TimeMs, 'Time in s' and 'Hours'."""
    base, suffix = split_unit(name)
    if suffix:
        return base, unbracketed(suffix)
    match = _TIME_SUFFIX.fullmatch(name[:_LONGEST_NAME])
    if match and everyday_seconds(match[2].lower()):
        return match[1], match[2].lower()
    return name, name if len(name) > 2 and everyday_seconds(name) else ""


def is_time_name(name: str) -> bool:
    """A capital T is a temperature, unless its unit is one of time."""
    base, unit = split_time_unit(name)
    if base == "T":
        return everyday_seconds(unit.lower()) is not None
    return base == "t" or word(base) in _TIME_NAMES


def word(name: str) -> str:
    """Only the letters and digits of a name, for comparing it with well-known headings."""
    return re.sub(r"[\W_]", "", name.lower() if name.isascii() else _without_accents(name))


def _without_accents(name: str) -> str:
    return unicodedata.normalize("NFC", folded(name))


def key(name: str) -> str:
    """Equal for any two names that `find` could match."""
    return _folded(split_unit(name)[0])


def _without_suffix(name: str) -> str:
    return split_unit(name)[0]


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_\u200b\ufeff]", "", unicodedata.normalize("NFKC", name))


def _folded(name: str) -> str:
    return _squeezed(name).casefold()


def differs_in_case(wanted: str, name: str) -> bool:
    return _squeezed(bare_name(wanted)) != _squeezed(bare_name(name))


def find(
    wanted: Sequence[str], names: Sequence[str], label: str, reserved: Collection[int] = ()
) -> dict[str, int]:
    """The place in `names` of each wanted name that is there.

    Exact matches come first, then those that ignore spaces and a unit, then also case, then
    also a unit without brackets. A name that is `reserved`, or that matched in an earlier round,
    is not matched again.
    """
    found: dict[str, int] = {}
    rounds: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
        (str.strip, str.strip),
        (_squeezed, _without_suffix),
        (_folded, _without_suffix),
        (_squeezed, bare_name),
        (_folded, bare_name),
    ]
    for form, base_of in rounds:
        if found.keys() >= set(wanted):
            break
        taken = set(found.values()) | (set() if form is str.strip else set(reserved))
        places: dict[str, list[int]] = {}
        for index, name in enumerate(names):
            if index not in taken:
                for spelling in {form(name), form(base_of(name))}:
                    places.setdefault(spelling, []).append(index)
        hits = {name: places[form(name)] for name in wanted if form(name) in places}
        hits = {name: indices for name, indices in hits.items() if name not in found}
        for name, indices in hits.items():
            if len(indices) > 1:
                choices = listing(f"{shown(names[i])} (number {i + 1})" for i in indices)
                raise InputError(
                    f"{label}: {shown(name)} could be any of {choices}. "
                    "Give the name exactly as the file has it, or rename one of them."
                )
            rivals = [other for other in hits if hits[other] == indices]
            if any(differs_in_case(name, other) for other in rivals):
                raise InputError(
                    f"{label}: {shown(names[indices[0]])} could stand for any of "
                    f"{listing(map(shown, rivals))}. Give the name exactly as the file has it."
                )
            found[name] = indices[0]
    return found
