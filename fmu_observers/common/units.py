"""Units as Modelica, FMI and plant people spell them. Pint loads only when a unit needs it."""

import functools
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from fmu_observers.common.errors import InputError

_SECONDS = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nanosecond nanoseconds",
        1e-6: "us µs μs microsecond microseconds",
        1e-3: "ms msec millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
        604800.0: "wk week weeks",
    }.items()
    for name in names.split()
}
_BASES = {
    "kilogram": "kg",
    "meter": "m",
    "second": "s",
    "ampere": "A",
    "kelvin": "K",
    "mole": "mol",
    "candela": "cd",
    "radian": "rad",
}
SI_BASES = tuple(_BASES.values())
_ATMOSPHERE = 101325.0
# Gauge pressures count from the standard atmosphere.
_GAUGE = re.compile(r"(m?bar|psi|[kM]?Pa)\s*(?:g|\(g\))", re.IGNORECASE)
_ABSOLUTE = re.compile(r"(m?bar|psi|[kM]?Pa)\s*(?:a|\(a\)|abs)", re.IGNORECASE)
# Spellings that Pint lacks, or would take for something else.
_EXACT_WORDS = {"Nm": "N*m", "Ohm": "ohm", "Hz": "(1/s)", "rev": "turn", "Ws": "W*s"}
_IN_ANY_CASE = ("degC", "degF", "bar", "psi", "kPa", "kg", "kW", "kWh", "rpm", "ppm", "mmHg")
_FOLDED_WORDS = {word.lower(): word for word in _IN_ANY_CASE} | {
    "celsius": "degC",
    "fahrenheit": "degF",
    "degk": "K",
    "kelvin": "K",
    "degrk": "degR",
    "lpm": "(l/min)",
    "lph": "(l/h)",
    "gpm": "(gallon/min)",
    "cfm": "(ft**3/min)",
    "bbl": "oil_barrel",
    "kbbl": "kilooil_barrel",
    "barrel": "oil_barrel",
    "barrels": "oil_barrel",
    "bpd": "(oil_barrel/d)",
    "tph": "(t/h)",
    "pct": "percent",
    "hr": "h",
    "hrs": "h",
}
# Normal volumes depend on a reference state, and the others are no scale of an SI unit;
# Pint would read nanometres, picohenries or astronomical units. Plants write gr for grams or
# grains, ML for milli- or megalitres, and M before a US unit for a thousand or a million.
_NOT_CONVERTIBLE = re.compile(
    r"\b(?:[NS]m\^?3|nm\^?3|N[lL]|pH|AU|dBm?|ton|tons|mt|MT|gr|ML|[Mm](?i:lbs?|bbl|btu|gal))\b"
)
# Control systems write flows in capitals, where Pint would find teslas and henries.
_FLOW_IN_CAPITALS = re.compile(r"(?:KG|G|T|LBS?|M3|L|GAL|BBL)/(?:S|SEC|MIN|H|HR|D|DAY)")
_TOKEN = re.compile(
    r"\s*(?:(?P<word>[^\W\d]+(?:2O)?|%|‰)|(?P<close>\))|(?P<one>1(?!\d))|(?P<sign>[*/(]))"
    r"(?:(?:\^|\*\*)?(?:(?P<power>[+-]?\d{1,2}(?![\d^]))|\((?P<bracketed>[+-]?\d{1,2})\)))?"
)
_LONGEST = 60


@dataclass(frozen=True)
class SIDefinition:
    """A unit in FMI's terms: value in SI = factor · value + offset."""

    exponents: dict[str, int]
    factor: float
    offset: float


class DeclaredUnit(str):
    """A unit's name as an FMU uses it. In FMI a name is a label, and the definition counts.

    Attributes:
        definition: the FMU's, if it gives one.
        relative: whether it measures a difference, to which no offset applies.
    """

    definition: SIDefinition | None = None
    relative: bool = False


def declared_unit(name: str, definition: SIDefinition | None, *, relative: bool) -> str:
    if not name or not (definition or relative):
        return name
    unit = DeclaredUnit(name)
    unit.definition, unit.relative = definition, relative
    return unit


def seconds_in(unit: str) -> float:
    """The length of a unit of time, in seconds."""
    if (seconds := everyday_seconds(unit)) is not None:
        return seconds
    definition = si_definition(unit)
    if definition is None or {k: n for k, n in definition.exponents.items() if n} != {"s": 1}:
        raise InputError(f"'{unit}' is not a unit of time. Use one such as ms, s, min, h or d.")
    return definition.factor


def everyday_seconds(unit: str) -> float | None:
    """The seconds in an everyday unit of time, or None for any other text."""
    name = _bare(unit)
    return _SECONDS.get(name if len(name) < 3 else name.lower())


def conversion(source: str, target: str) -> tuple[float, float]:
    """(factor, offset) with value in `target` = factor · value in `source` + offset.

    An empty unit is one that nobody stated, so it converts to anything unchanged.
    """
    # Who writes the model's own name for a unit means the model's unit.
    defined = [getattr(unit, "definition", None) for unit in (source, target)]
    alike = _bare(source) == _bare(target) and (None in defined or defined[0] == defined[1])
    if not _bare(source) or not _bare(target) or alike:
        return 1.0, 0.0
    seconds = everyday_seconds(source), everyday_seconds(target)
    if seconds[0] and seconds[1] and not any(defined):
        return seconds[0] / seconds[1], 0.0
    given, wanted = _known(source), _known(target)
    if _bare(source) in ("C", "F") and not defined[0] and wanted.exponents == _known("K").exponents:
        given = _known(f"deg{_bare(source)}")  # in a log, not coulombs or farads
    if given.exponents != wanted.exponents:
        _check_angles(source, target, given, wanted)
        # Beside a frequency such as Hz or 1/min, rpm counts turns rather than radians.
        radians = math.tau if _bare(source).lower() == "rpm" else 1 / math.tau
        return _rounded(given.factor / wanted.factor / radians), 0.0
    relative = any(getattr(unit, "relative", False) for unit in (source, target))
    offset = 0.0 if relative else (given.offset - wanted.offset) / wanted.factor
    return _rounded(given.factor / wanted.factor), _rounded(offset, 4e-13)


def difference_unit(unit: str) -> str:
    """The unit of a difference: an offset scale has none of its own."""
    if name := {"degC": "K", "°C": "K", "degF": "degR", "°F": "degR"}.get(unit):
        return declared_unit(name, None, relative=True)
    return declared_unit(unit, getattr(unit, "definition", None), relative=True)


def is_unit(text: str) -> bool:
    """Whether `conversion` understands the text."""
    return everyday_seconds(text) is not None or si_definition(text) is not None


def si_definition(unit: str) -> SIDefinition | None:
    """The unit in SI base units, or None when it is empty or unknown."""
    usual, declared = _usual_definition(unit), getattr(unit, "definition", None)
    return declared if declared and not (usual and _is_meant(usual, declared)) else usual


def _is_meant(usual: SIDefinition, declared: SIDefinition) -> bool:
    """Exporters leave out radians, round factors, and write an empty definition for want of one."""
    empty = not any(declared.exponents.values()) and (declared.factor, declared.offset) == (1, 0)
    return (empty and any(usual.exponents.values())) or (
        usual.exponents | {"rad": 0} == declared.exponents | {"rad": 0}
        and math.isclose(usual.factor, declared.factor, rel_tol=1e-5)
        and math.isclose(usual.offset, declared.offset, rel_tol=1e-5)
    )


def _usual_definition(unit: str) -> SIDefinition | None:
    name = _bare(unit)
    if not name or len(name) > _LONGEST:
        return None
    if (seconds := everyday_seconds(name)) is not None:
        return SIDefinition(dict.fromkeys(SI_BASES, 0) | {"s": 1}, seconds, 0.0)
    if pressure := _GAUGE.fullmatch(name) or _ABSOLUTE.fullmatch(name):
        scale = _from_pint(pressure[1])
        offset = _ATMOSPHERE if pressure.re is _GAUGE else 0.0
        return scale and SIDefinition(scale.exponents, scale.factor, offset)
    return _from_pint(name)


def _known(unit: str) -> SIDefinition:
    definition = si_definition(unit)
    if definition is None:
        raise InputError(
            f"'{unit}' is not a unit that can be converted. Spell it like degC, kg/h, m3/h or "
            "J/(kg.K); or, if the values are already in the model's unit, state that unit."
        )
    return definition


def _check_angles(source: str, target: str, given: SIDefinition, wanted: SIDefinition) -> None:
    """Refuse units of different kinds. Of those that differ by an angle, only rpm is safe."""
    if given.exponents | {"rad": 0} != wanted.exponents | {"rad": 0}:
        raise InputError(
            f"'{source}' cannot be converted to '{target}': they measure different things. "
            "Check the column and its unit."
        )
    if "rpm" not in (_bare(source).lower(), _bare(target).lower()) or any(
        definition.exponents["rad"] not in (0, 1) for definition in (given, wanted)
    ):
        raise InputError(
            f"'{source}' cannot be converted to '{target}': only one counts an angle, so the "
            "factor may be 1 or 2π. State the unit as rad/s or rpm, or as the model does."
        )


def _rounded(value: float, noise: float = 4e-15) -> float:
    """Drop the noise that chains of definitions leave in the last digits."""
    short = float(f"{value:.11g}")
    return short if abs(short - value) <= noise * abs(value) else value


def _bare(unit: str) -> str:
    """The unit without the brackets that headers put around it."""
    unit = unit.strip()
    match = re.fullmatch(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^{}]*)\}", unit)
    return match[match.lastindex or 0].strip() if match else unit


def _from_pint(name: str) -> SIDefinition | None:
    expression = _expression(name)
    if expression is None:
        return None
    registry = _registry()
    try:
        unit = registry.parse_units(expression)
        zero = registry.Quantity(0.0, unit).to_base_units()
        factor, _ = registry.get_base_units(unit, check_nonmult=False)
        powers = dict(zero.unit_items())
        exponents = {symbol: int(powers.pop(base, 0)) for base, symbol in _BASES.items()}
        definition = SIDefinition(exponents, _rounded(float(factor)), _rounded(zero.magnitude))
    except Exception:  # Pint's parser raises errors of many types on text that is no unit
        return None
    is_whole = all(power == int(power) for _, power in zero.unit_items())
    return definition if is_whole and not powers and 0 < definition.factor < math.inf else None


def _expression(name: str) -> str | None:
    """The unit in Pint's syntax. Only words, products, quotients and small powers pass."""
    name = re.sub("[⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^\g<0>", name.replace("º", "°"))
    name = unicodedata.normalize("NFKC", name).replace("−", "-").replace("μ", "u")
    name = name.lower() if _FLOW_IN_CAPITALS.fullmatch(name) else name
    if name == "-":
        return "dimensionless"
    if _NOT_CONVERTIBLE.search(name):
        return None
    name = re.sub(
        r"(?i)(?:°|\bdeg(?:rees?)?\.?)[ _]?([CFKR])\b", lambda m: f"deg{m[1].upper()}", name
    )
    name = re.sub(r"^(?:o|[Gg]rad ?)([CF])$", r"deg\1", name)
    name = re.sub(r"(?i)\bdeg(?:rees?)? (?=celsius|fahrenheit|kelvin)", "", name)
    name = re.sub(r"(?i)^(?:(?:vol|wt|mol)[-. ]*%|% ?(?:vol|wt|sat|rh))$", "%", name)
    name = re.sub(r"[.·⋅]", "*", name.replace("°", "deg").replace(" per ", "/"))
    name = "1" + name if name.startswith("/") else name
    name = re.sub(r"^([^/()]+)/([^/()]+)$", r"\1/(\2)", name)  # people write kJ/kg.K
    pieces, position = [], 0
    while position < len(name):
        token = _TOKEN.match(name, position)
        if token is None:
            return None
        position = token.end()
        if token["sign"]:  # the 1 of "(1/s)" is no power
            position = token.end("sign")
            pieces.append(token["sign"])
            continue
        word = token["word"] or token["close"] or token["one"]
        word = {"%": "percent", "‰": "permille"}.get(word, word)
        word = _EXACT_WORDS.get(word) or _FOLDED_WORDS.get(word.lower(), word)
        power = token["power"] or token["bracketed"]
        pieces.append(f"{word}**{int(power)}" if power else word)
    expression = " ".join(pieces)
    return None if "* *" in expression else expression


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
