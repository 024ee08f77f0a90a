"""What the words in a column of ratings, or of a machine's states, mean."""

import re

from fmu_observers.logs.columns.names import tokens, word
from fmu_observers.logs.columns.samples import is_switch

_GOOD = re.compile(
    r"good.*|ok(?:ay)?|valid(?:ated|[oae])?|normale?|approved|authori[sz]ed|final|released|reliable"
    r"|no(?:error|fault)s?(?:detected)?|g|v|gut|gultig|bon(?:ne)?|bu[eo]n[oa]|bom|boa|goed|dobr[ay]"
    r"|хорош.*|норма|良?好|正常|정상|양호"
)
_BAD = re.compile(
    r"(?:bad|uncertain|questionable|invalid|suspect|err|reject|stale|not|cancel|calib|maint"
    r"|unreliable|doubtful|missing|offline|disconnect|nodata|unavailable|down$|disabled|nok$"
    r"|outofservice|burnout|comms?los|overr?(?:ange|flow)|underr?(?:ange|flow)"
    r"|ungultig|schlecht|mauvais|mal[oa]$|cattiv|nonvalid|ruim|slecht|zł[ay]$|плох|недостовер"
    r"|坏|不良|[異异]常|[無无][効效]|비정상|불량).*"
    r"|.*(?:fail|fault|timeout|error|fehler|storung|ошибк|故障).*"
)
# A sample past an alarm limit is still a true one.
_ALARM = re.compile(r"(?:hi(?:gh)?|low?){1,2}(?:alarm)?|hh?|ll?|(?:unacked|in)?alarm")
_MACHINE_STATE = re.compile(
    r"(?:not)?(?:run|start|stop|heat|cool|clean|fill|drain|defrost)(?:n?ing|p?ed|up)?"
    r"|idle|standby|[cs]ip|eco|auto|man(?:ual)?|trip(?:ped)?"
)
_OTHER_SUBJECTS = {
    *("pump", "valve", "motor", "fan", "compressor", "heater", "burner", "agitator", "drive"),
    *("machine", "mode", "product", "part", "parts", "air", "water", "weather"),
}


def is_good_word(entry: str) -> bool:
    return bool(_GOOD.fullmatch(word(entry)))


def is_bad_word(entry: str) -> bool:
    return bool(_BAD.fullmatch(word(entry))) and not is_good_word(entry)


def is_alarm(entry: str) -> bool:
    return bool(_ALARM.fullmatch(word(entry)))


def is_machine_state(entry: str) -> bool:
    return is_switch(entry) or bool(_MACHINE_STATE.fullmatch(word(entry)))


def tells_of_plant(name: str, entry: str) -> bool:
    """Whether a column's entry may explain a true 0, as that of a stopped pump."""
    return has_other_subject(name) or is_machine_state(entry)


def has_other_subject(name: str) -> bool:
    """Whether a column such as 'Pump status' tells of the plant, and not of the samples."""
    return bool(_OTHER_SUBJECTS & set(tokens(name)))
