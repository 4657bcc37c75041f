"""What a date, a time of day and a number look like in one cell."""

import re

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_MONTH = rf"(?:{'|'.join(MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_DATE = rf"""
    \d{{4}}[-/.]\d\d?[-/.]\d\d? | \d{{4}}年\d\d?月\d\d?日
  | \d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)
  | (?:{_DAY}[-/\ ]?{_MONTH} | {_MONTH}[-/\ ]{_DAY}\b) ,?[-/\ ]? (?:\d{{4}}|\d\d)
  | \d{{4}}[-/\ ]{_MONTH}[-/\ ]\d\d?
  | \d{{8}}(?=[T_\ ]\d)
  | (?:\d{{4}}[-/]\d\d | {_MONTH}[-/\ ](?:\d{{4}}|\d\d))$
"""
_CLOCK = r"""
    (?P<hour>\d\d?) (?:[:.h]?(?P<minute>\d\d) (?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?
    \s*(?:(?P<half>[ap])\.?m\.?)?
    \s*(?P<zone>(?:Z|UTC|GMT)?
        (?:(?P<sign>[-+])(?P<zone_hour>[01]?\d)(?::?(?P<zone_minute>[0-5]\d))?)?)
"""
_FLAGS = re.IGNORECASE | re.VERBOSE

CLOCK = re.compile(_CLOCK, _FLAGS)
SHORT_MONTH = re.compile(rf"{_MONTH}[-/\ ]\d\d", _FLAGS)
STAMP = re.compile(
    rf"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?P<date>{_DATE}) (?:(?:T|_|,?\ +)(?P<clock>\d[\w:.+\-–\ \u202f]*(?:(?<=:\d\d),\d+)?))?""",
    _FLAGS,
)

# The numbers that stand for a time between the 1950s or 1970s and about 2100, in each unit.
NUMERIC_RANGES = {
    "excel": (2e4, 7.3e4),
    "epoch_s": (1e8, 4.1e9),
    "epoch_ms": (1e11, 4.1e12),
    "epoch_us": (1e14, 4.1e15),
    "epoch_ns": (1e17, 4.1e18),
}
COMPACT_TIME = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")

CURRENCY = r"[A-Z]{0,2}\$|[£¥€₹₩₺₽₪₫₴₦₱฿]"
_NUMBER = re.compile(
    rf"""[-+−(]? (?:(?:{CURRENCY})\s*[-−(]?)? [.,]?\d[\d.,'’\s]* (e[-+]?\d+)?
    (?:{CURRENCY}|%)? [-)]?
    | -?inf | true | false""",
    _FLAGS,
)
_TIME_HEADING = re.compile(
    r"""((utc|local|unix|start|event|obs)[-_\ ]?)?
    (t|ts|ds|dt|when|day|year|(date[-_/\ ]?)?time([-_\ ]?stamp)?|date|epoch|unix|datum|zeit|fecha)
    ([-_\ ]?(utc|local|s|ms|us|ns|\(.*\)|\[.*\]))?""",
    _FLAGS,
)


def is_date(text: str) -> bool:
    return STAMP.fullmatch(text) is not None


def is_numeric_time(text: str) -> bool:
    if not re.fullmatch(r"\d{5,}([.,]\d+)?", text):
        return False
    number = float(text.replace(",", "."))
    in_range = any(low <= number < high for low, high in NUMERIC_RANGES.values())
    return in_range or COMPACT_TIME.fullmatch(text) is not None


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_time_heading(text: str) -> bool:
    return _TIME_HEADING.fullmatch(text) is not None
