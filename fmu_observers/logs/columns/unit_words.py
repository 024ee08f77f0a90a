"""Units that a name states without brackets at its end: 'Temp. Deg C', flow_kg_h, 'p / bar'.

Most short words are some unit, and most suffixes are none. So only spellings that can mean little
else count, and a single letter counts only after the quantity that it measures.
"""

import re

_DEGREES = re.compile(
    r"(?i)(?:[°º˚] ?|(?<= )\*|(?<![a-z])(?:deg(?:r[eé]e?s?)?\.?[ _]?|gra(?:d|di|dos|den|us)[ _])"
    r"|(?-i:(?<=[a-z])Deg))"
    r"(c(?:elsius)?|f(?:ahrenheit)?|k(?:elvin)?)(?![a-z\d])"
    r"|(?<![a-z])(celsius|fahrenheit|kelvin)(?![a-z])|([℃℉])|(?-i:(?<![^\W_])o([CF]))$"
)
_SCALES = {"c": "degC", "℃": "degC", "f": "degF", "℉": "degF", "k": "K"}
_IN_ANY_CASE = (
    *("bar", "barg", "bara", "mbar", "psi", "psig", "psia", "kPa", "hPa", "mmHg", "mmH2O", "kW"),
    *("kWh", "rpm", "ppm", "lpm", "lph", "gpm", "cfm", "kg", "Hz"),
)
_WORDS = {unit.lower(): unit for unit in _IN_ANY_CASE} | {
    **dict.fromkeys(("%", "pct", "percent"), "%"),
    "m3h": "m3/h",
    "m3s": "m3/s",
    "kgh": "kg/h",
    "lmin": "l/min",
    "mlmin": "ml/min",
}
_AS_WRITTEN = {"Pa", "MPa", "mV", "mA", "mm", "cm", "mg", "mL", "ml", "m3", "m³"}
_AFTER_QUANTITY = {
    r"temp|^t\d*(?= ?/|,| in )": {"C": "degC", "F": "degF", "K": "K"},
    "level|height|depth|length": {"m": "m", "ft": "ft"},
    "mass|weight": {"g": "g", "t": "t", "lb": "lb"},
    "volume": {"l": "l", "L": "l"},
    "power|duty": {"W": "W", "MW": "MW", "mW": "mW"},
    "volt": {"V": "V"},
    "current": {"A": "A"},
    "speed|veloc|wind": {"m/s": "m/s", "mph": "mph"},
    "flow|feed": {unit: unit for unit in ("l/s", "l/h", "g/s", "g/h", "t/h")},
    "conc": {"g/l": "g/l", "g/L": "g/l"},
}
_AMOUNTS = "[mµuk]?g|t|lbs?|[mµu]?l|[NS]?m[3³]|gal|bbl|[mk]?mol|[mk]?m|k?W|kJ|[mµu]S"
_PER = "s|sec|min|h|hr|d|day|m?l|m[23²³]|kg|cm"
_LEAD = r"(?P<base>.*?[^\s_,/-])(?P<lead> in |_in_|[\s_,/-]+|(?=%)|(?=[(\[]))[(\[]?"
_RATIO = re.compile(rf"(?i){_LEAD}(?P<a>{_AMOUNTS})(?P<bar>/|[ _]per[ _]|_)(?P<b>{_PER})[)\]]?")
_LAST_WORD = re.compile(rf"{_LEAD}(?P<word>[^\W_]+|%)[)\]]?")
_JOINED = re.compile(r"(.*(?i:temp(?:erature)?))([CF])|(temp)([cf])")
_STATISTIC = re.compile(r"(?i)[ _.](?:avg|average|mean|smp|min|max|pv|value)$")
_LONGEST = 200


def split_unit_words(name: str) -> tuple[str, str]:
    """The name without its unit, and the unit; or the whole name and ''."""
    if len(name) > _LONGEST:
        return name, ""
    if (degrees := _DEGREES.search(with_latin_celsius(name))) and len(degrees[0]) < len(name):
        base = re.sub(r"(?:[ _]in)?[\s_,/(\[-]*$", "", name[: degrees.start()])
        return base or name, _SCALES[degrees[degrees.lastindex or 0][0].lower()]
    for text in (name, _STATISTIC.sub("", name)):
        if found := _ratio(text) or _last_word(text):
            return found
    return name, ""


def with_latin_celsius(text: str) -> str:
    """A Cyrillic keyboard gives °C another letter of the same look."""
    return text.replace("°\u0421", "°C")


def _ratio(name: str) -> tuple[str, str] | None:
    if not (match := _RATIO.fullmatch(name)):
        return None
    unit = f"{match['a']}/{match['b']}"
    if match["bar"] == "_" and len(unit) == 3:  # m_s may be the mass of a solid
        unit = _after_quantity(name, unit)
    return (match["base"], unit) if unit else None


def _last_word(name: str) -> tuple[str, str] | None:
    if joined := _JOINED.fullmatch(name):
        return joined[1] or joined[3], _SCALES[name[-1].lower()]
    if not (match := _LAST_WORD.fullmatch(name)):
        return None
    base, word = match["base"], match["word"]
    if match["lead"] == "_" and len(base) == 1 and base not in "pP":  # x_bar, r_cm
        return None
    unit = word if word in _AS_WRITTEN else _WORDS.get(word.lower()) or _after_quantity(name, word)
    return (base, unit) if unit else None


def _after_quantity(name: str, word: str) -> str:
    for quantity, units in _AFTER_QUANTITY.items():
        unit = units.get(word) or (units.get(word.upper(), "") if name.islower() else "")
        if unit and re.search(quantity, name.lower()):
            return unit
    return ""
