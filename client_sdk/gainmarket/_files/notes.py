"""What the lines above the header and below the data say of the zone and of gaps."""

import re
from collections.abc import Iterator

from .headings import mentions_zone
from .spelling import is_number
from .zone_names import StatedZone, find_zone, read_zone

_ABOUT_TIMES = re.compile(r"\b(times?|timestamps?|dates?|hours?|\w*zeit\w*|tid\w*|heures?)\b", re.I)
# The zone of the moment of export need not be that of the rows.
_ABOUT_EXPORT = re.compile(r"generat|export|creat|download|updat|retriev|print|erstell", re.I)
_CLOCK_AND_ZONE = re.compile(r"\d:\d\d(:\d\d)? ?([ap]m )?\(?[A-Z]{3,4}\b([-+][\d:]+)?", re.I)
_CLAIM = re.compile(r"(?:\b(?:in|are|is|en|sind|times?|hours?)\b|[:=(\[])(.*)", re.IGNORECASE)
_NO_ZONE = re.compile(r"|.*(local|lokal|lst|n/?a\b|none|unknown).*", re.IGNORECASE)
_ABOUT_GAPS = re.compile(r"missing|no.?data|not available|fill.?value|fehl|manquant", re.IGNORECASE)
_SENTINEL = re.compile(r"(?<![\w.,/-])(?:-9{2,}|9{3,})(?:\.[09]+)?(?![\w/-]|[.,]\d)")
_DEFINED_MARK = re.compile(
    r"""(?:^|[\s(])["']?([A-Z*]{1,4})["']? ?(?:=|means|indicates|denotes) ?(?i:missing|no data)"""
    r"""|(?i:missing)[^:=]*(?:[:=]|\ as|\ by|\ with)\ ?["']?([A-Z*]{1,4})["']?\.?$"""
)


def zone_in_notes(notes: list[list[str]]) -> StatedZone | None:
    entries = [value for value in _zone_entries(notes) if not _NO_ZONE.fullmatch(value)]
    zones = [zone for zone in map(read_zone, entries) if zone is not None]
    if entries and not zones:
        return StatedZone(entries[0])
    zones = zones or [zone for row in notes for zone in _zones_in_prose(" ".join(row))]
    if not zones:
        return None
    regions = [zone.region for zone in zones if zone.region and not zone.fixed]
    regions = regions or [zone.region for zone in zones if zone.region]
    offsets = [zone.fixed for zone in zones if zone.fixed]
    if len(set(regions)) > 1 or (len(set(offsets)) > 1 and not regions):
        return StatedZone(" and ".join(dict.fromkeys(zone.text for zone in zones)))
    return StatedZone(
        ", ".join(zone.text for zone in zones),
        regions[0] if regions else None,
        offsets[0] if offsets else None,
        all(zone.prefers_region or not zone.fixed for zone in zones),
    )


def _zones_in_prose(line: str) -> Iterator[StatedZone]:
    """As in "All times are in UTC". A zone's name alone may be something else, such as a region."""
    if not _ABOUT_TIMES.search(line) or _ABOUT_EXPORT.search(line):
        return
    clauses = re.split(r"[,;] ", _CLOCK_AND_ZONE.sub("", line))
    # "time in UTC, local_time in Europe/London" describes a second column too.
    for clause in [c for c in clauses if "local_" not in c] or clauses:
        claim = _CLAIM.search(clause)
        if claim and (
            zone := find_zone(re.sub(r"\b(WEST|WET|PPT)\b(?!/)(?<!/WEST)", "", claim[1]))
        ):
            yield StatedZone(clause.strip(" #"), zone.region, zone.fixed, zone.prefers_region)


def _zone_entries(notes: list[list[str]]) -> Iterator[str]:
    """What follows a label such as "Time zone": in its own cell, beside it, or below it."""
    for index, row in enumerate(notes):
        for position, cell in enumerate(row):
            label, *value = re.split(r"\s*[:=]\s*", cell, maxsplit=1)
            # A station's "Local Time Zone" stands beside the zone that the rows are in.
            if not mentions_zone(label) or "local" in label.casefold():
                continue
            beside = "".join(row[position + 1 : position + 2])
            is_heading = sum(map(bool, row)) > 1 and not any(map(is_number, row))
            if value and value[0]:
                yield value[0]
            elif find_zone(re.sub(r"(?i)(utc|gmt).?offset", "", cell)):
                yield cell
            elif not mentions_zone(beside) and beside and (read_zone(beside) or not any(row[2:])):
                yield beside
            elif is_heading:
                yield from _cells_below(notes[index + 1 :], position)


def _cells_below(rows: list[list[str]], position: int) -> Iterator[str]:
    for index, row in enumerate(rows):
        if index and not read_zone(row[position]):
            return
        yield row[position]


def gap_marks_in_notes(notes: list[list[str]]) -> list[str]:
    marks = []
    for line in (" ".join(row).strip() for row in notes):
        if _ABOUT_GAPS.search(line):
            marks += _SENTINEL.findall(line)
            marks += ["".join(groups) for groups in _DEFINED_MARK.findall(line)]
    return marks
