"""The ways in which files write a time zone."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

# Hours ahead of UTC.
_OFFSETS = {
    "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2,
    "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AWST": 8,
    "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10,
    "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5, "EST": -5,
    "EDT": -4, "ADT": -3, "BRT": -3,
}  # fmt: skip
# Each stands for several zones: CST is Chicago's, but also China's.
_AMBIGUOUS = ("CST", "IST", "AST")
# Zones whose clocks change, by the names that they have in winter, in summer and all year.
_REGIONS = {
    "Europe/London": ("GMT", "BST", "UK time"),
    "Europe/Lisbon": ("WET", "WEST"),
    "Europe/Brussels": ("CET", "CEST", "Central European Time"),
    "Europe/Berlin": ("MEZ", "MESZ"),
    "Europe/Helsinki": ("EET", "EEST", "Eastern European Time"),
    "Australia/Adelaide": ("ACST", "ACDT"),
    "Australia/Sydney": ("AEST", "AEDT"),
    "Pacific/Auckland": ("NZST", "NZDT", "NZT"),
    "America/Anchorage": ("AKST", "AKDT"),
    "America/Los_Angeles": ("PST", "PDT", "PPT", "Pacific Time", "Pacific Prevailing Time"),
    "America/Denver": ("MST", "MDT", "MPT", "Mountain Time", "Mountain Prevailing Time"),
    "America/Chicago": ("CST", "CDT", "CPT", "Central Time", "Central Prevailing Time"),
    "America/New_York": ("EST", "EDT", "EPT", "Eastern Time", "Eastern Prevailing Time"),
    "America/Halifax": ("AST", "ADT"),
}
# In Europe these also stand for the local clock all year round.
_LOOSELY_USED = ("WET", "CET", "MEZ", "EET")
_SPELT_OUT = {
    "coordinated universal time": "UTC",
    "greenwich mean time": "GMT",
    "eastern standard time": "EST",
    "central standard time": "CST",
    "mountain standard time": "MST",
    "pacific standard time": "PST",
}
_NAMES = {
    name.upper() for names in (_OFFSETS, _AMBIGUOUS, *_REGIONS.values()) for name in names
}  # fmt: skip
_NAME = re.compile(
    rf"(?<![^\W_])(?:{'|'.join(sorted(_NAMES, key=len, reverse=True))})(?![^\W_])", re.IGNORECASE
)
# In lower case, and standing alone, these are ordinary words.
_ALSO_WORDS = ("WET", "WEST", "EST", "IST", "AST", "CET", "PPT")
_OFFSET = re.compile(
    r"(?:UTC|GMT) ?(?P<sign>[-+−]) ?(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?", re.I
)
_IANA = re.compile(r"\b[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+){1,2}")
_LONGEST_OFFSET = timedelta(hours=14)
_FINEST_OFFSET = timedelta(minutes=15)


@dataclass(frozen=True)
class StatedZone:
    """What a file says of its clock.

    Attributes:
        text: The words that say so.
        region: A zone whose clocks may change.
        fixed: One offset for all the rows. With neither, the words name no zone for certain.
        prefers_region: With both, whether the region holds when the rows do not tell.
    """

    text: str
    region: tzinfo | None = None
    fixed: tzinfo | None = None
    prefers_region: bool = False


def find_zone(text: str) -> StatedZone | None:
    """The zone that a heading or a phrase names, if it names one."""
    text = re.sub(r"(?<=[a-z])(?=UTC|GMT|CET)", " ", text)
    for phrase, short in _SPELT_OUT.items():
        text = re.sub(rf"(?<!australian ){phrase}", short, text, flags=re.IGNORECASE)
    region = next(filter(None, map(_iana_zone, _IANA.findall(text))), None)
    offsets = {_offset(found) for found in _OFFSET.finditer(text.replace("Etc/GMT", ""))}
    if offsets and region is None and (region := _region_of_label(text)):
        return StatedZone(text, region)
    if region or offsets:
        fixed = offsets.pop() if len(offsets) == 1 else None
        return StatedZone(text, region, fixed)
    found = [
        name[0]
        for name in _NAME.finditer(text)
        if name[0].isupper()
        or name[0].upper() not in _ALSO_WORDS
        or text[: name.start()].endswith(("_", "(", "[", "/"))
    ]
    return _named_zone(text, {name.upper() for name in found}) if found else None


def read_zone(cell: str) -> StatedZone | None:
    """As `find_zone`, for a cell known to hold a zone. So it may be a bare offset."""
    parts = re.fullmatch(r"([-+−]?)(\d\d?):?([0-5]\d)", cell)
    if parts and (":" in cell or cell[0] == "+" or parts[2].startswith("0")):
        return find_zone(f"UTC{parts[1] or '+'}{parts[2]}:{parts[3]}")
    if re.fullmatch(r"[-+]?\d{1,5}(\.\d+)?", cell):
        number = float(cell)
        # The smallest unit that is not too large: an offset is given in hours, minutes or seconds.
        for unit in (timedelta(hours=1), timedelta(minutes=1), timedelta(seconds=1)):
            offset = number * unit
            if abs(offset) <= _LONGEST_OFFSET:
                return None if offset % _FINEST_OFFSET else StatedZone(cell, fixed=timezone(offset))
        return None
    return find_zone("UTC" if cell == "Z" else cell.upper() if len(cell) <= len("CEST") else cell)


def offset_of(name: str, others: Collection[str], given: tzinfo | None) -> timedelta | None:
    """The offset that a name such as CEST stands for, among `others` or in the zone `given`."""
    name = name.upper()
    zones = [ZoneInfo(zone) for zone, names in _REGIONS.items() if names[1] in others]
    for zone in [given, *zones] if name in _AMBIGUOUS or name not in _OFFSETS else []:
        for month in (1, 7):
            moment = datetime(2024, month, 1, tzinfo=zone)
            if moment.tzname() == name:
                return moment.utcoffset()
    return timedelta(hours=_OFFSETS[name]) if name in _OFFSETS else None


def _named_zone(text: str, names: set[str]) -> StatedZone:
    regions = [zone for zone, own in _REGIONS.items() if names <= {name.upper() for name in own}]
    region = ZoneInfo(regions[0]) if regions else None
    if names <= {"UTC", "GMT"}:
        return StatedZone(text, fixed=UTC)
    if len(names) > 1:
        return StatedZone(text, region)
    name = names.pop()
    if name in _AMBIGUOUS:
        return StatedZone(text)
    fixed = timezone(timedelta(hours=_OFFSETS[name])) if name in _OFFSETS else None
    return StatedZone(text, region, fixed, prefers_region=name in _LOOSELY_USED)


def _region_of_label(text: str) -> tzinfo | None:
    """Windows writes "(UTC+01:00) Amsterdam, Berlin" all year, with the winter's offset."""
    label = re.search(r"\((?:UTC|GMT)[-+]\d\d:\d\d\) *(\w.*)", text)
    if label is None:
        return None
    named = find_zone(label[1])
    if named is not None:
        return named.region
    cities = {zone.rpartition("/")[2]: zone for zone in available_timezones() if "/" in zone}
    places = (place.strip().replace(" ", "_") for place in label[1].split(","))
    return next((ZoneInfo(cities[place]) for place in places if place in cities), None)


def _iana_zone(name: str) -> tzinfo | None:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _offset(parts: re.Match[str]) -> tzinfo | None:
    size = timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"] or 0))
    if size > _LONGEST_OFFSET:
        return None
    return timezone(size if parts["sign"] == "+" else -size)
