"""What a date, a time of day and a number look like in one cell."""

import re

# In English, German, French, Spanish, Italian, Dutch, Portuguese and Swedish.
_MONTH_NAMES = (
    "jan january januar jän jänner janv janvier ene enero gen gennaio januari janeiro",
    "feb february februar févr fév février febrero febbraio februari fev fevereiro",
    "mar march mär märz mrz mars marzo mrt maart março",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio mei maio maj",
    "jun june juni juin junio giu giugno junho",
    "jul july juli juil juillet julio lug luglio julho",
    "aug august août ago agosto augustus augusti",
    "sep sept september septembre septiembre set settembre setembro",
    "oct october okt oktober octobre octubre ott ottobre out outubro",
    "nov november novembre noviembre novembro",
    "dec december dez dezember déc décembre dic diciembre dicembre dezembro",
)
MONTHS = {
    name: number for number, names in enumerate(_MONTH_NAMES, start=1) for name in names.split()
}

_MONTH = rf"(?:{'|'.join(sorted(MONTHS, key=len, reverse=True))})\.?"
# Q1, and its initial in other languages.
_QUARTER = r"(?:(?:Q|T|K|KW)0?[1-4]|[1-4]Q)"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_DATE = rf"""
    \d{{4}}[-/.]\d\d?[-/.]\d\d? | \d{{4}}年\d\d?月\d\d?日
  | \d\d?[-/.]\d\d?[-/.](?:\d{{4}}|\d\d)
  | (?:{_DAY}[-/\ ]?{_MONTH} | {_MONTH}[-/\ ]{_DAY}\b) ,?[-/\ ]? (?:\d{{4}}|\d\d)
  | \d{{4}}[-/\ ]{_MONTH}[-/\ ]\d\d?
  | \d{{8}}(?=[T_:\ ]\d)
  | (?:\d{{4}}[-/]\d\d | {_MONTH}[-/\ ](?:\d{{4}}|\d\d) | \d\d?[-/]\d{{4}}
    | \d{{4}}[-/\ ]?(?:{_MONTH}|MM?\d\d?|W\d\d?|{_QUARTER}) | {_QUARTER}[-/\ ]?\d{{4}}
    | \d{{4}}年\d\d?月)$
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
    (?P<date>{_DATE}) (?:(?:[T_:]|,?\ +|\ -\ )
    (?P<clock>\d[\w:.+\-–\ \u202f]*(?:(?<=:\d\d),\d+)?(?:\([\w+:-]+\)|\[[\w/+-]+\])?))?""",
    _FLAGS,
)
_RANGE_MARK = re.compile(r" *(?:--|[-–—/~]| (?:to|until|bis|tot|à|au|a) ) *")
# The length of 2024-01. It spares trying the dashes and slashes inside a date.
_SHORTEST_END = 7

# The numbers that stand for a time between the 1950s or 1970s and about 2100, in each unit.
NUMERIC_RANGES = {
    "excel": (2e4, 7.3e4),
    "epoch_s": (1e8, 4.1e9),
    "epoch_ms": (1e11, 4.1e12),
    "epoch_us": (1e14, 4.1e15),
    "epoch_ns": (1e17, 4.1e18),
}
COMPACT_TIME = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")

_COMPACT_MONTH = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])|(0[1-9]|1[0-2])\.(19|20)\d\d")

GAP_MARKS = frozenset(
    {"", "-", "--", "---", "–", "—", "?", ".", "..", "...", "…", ":", "***", "****", "\\n"}
    | {"na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "none", "nil", "missing", "n/e", "nd"}
    | {"#na", "#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)

CURRENCY = r"[A-Z]{0,2}\$|[£¥€₹₩₺₽₪₫₴₦₱฿]"
_NUMBER = re.compile(
    rf"""[-+−(]? (?:(?:{CURRENCY})\s*[-−(]?)? [.,]?\d[\d.,'’\s]* (e[-+]?\d+)?
    (?:{CURRENCY}|%)? [-)]?
    | -?inf | true | false""",
    _FLAGS,
)
_MEASURE = re.compile(r"[<>~≈]? ?[-+−]?[.,]?\d[\d.,]*(?P<unit> ?(?:[^\W\d_]|[°%])[^\d\s]{0,7}\d?)?")


def is_date(text: str) -> bool:
    return STAMP.fullmatch(text) is not None or range_start(text) != text


def range_start(text: str) -> str:
    """The first of two dates or times in one cell. Any other text is returned whole."""
    for mark in _RANGE_MARK.finditer(text, _SHORTEST_END):
        start = text[: mark.start()]
        end = text[mark.end() :]
        if len(end) >= _SHORTEST_END and STAMP.fullmatch(end) and STAMP.fullmatch(start):
            return start
    return text


def is_clock(text: str) -> bool:
    return re.match(r"\d\d?(:\d\d|\s*[ap]m$|h\d\d$)|\d\d [-–] \d\d$", text, re.I) is not None


def is_year(text: str) -> bool:
    return re.fullmatch(r"(1[6-9]|2[01])\d\d", text) is not None


def months_spanned(text: str) -> int:
    """12 for a year, 3 for a quarter and 1 for a month. For anything else, 0."""
    if is_year(text):
        return 12
    if re.fullmatch(rf"\d{{4}}[-/ ]?{_QUARTER}|{_QUARTER}[-/ ]?\d{{4}}", text, re.IGNORECASE):
        return 3
    return int(re.fullmatch(rf"\d{{4}}(-\d\d|[-/ ]?({_MONTH}|MM?\d\d))", text, re.I) is not None)


def is_compact_month(text: str) -> bool:
    """Such as 202401 or 01.2024, which only a heading tells from a number."""
    return _COMPACT_MONTH.fullmatch(text) is not None


def is_numeric_time(text: str) -> bool:
    if not re.fullmatch(r"\d{5,}([.,]\d+)?", text):
        return False
    number = float(text.replace(",", "."))
    in_range = any(low <= number < high for low, high in NUMERIC_RANGES.values())
    return in_range or COMPACT_TIME.fullmatch(text) is not None


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def unit_of(text: str) -> str | None:
    """What follows the number in "12 kWh" or "<0.5", or `None` if the text is no measurement."""
    parts = _MEASURE.fullmatch(text)
    return None if parts is None else parts["unit"] or ""
