"""What a column's heading says of the part that it plays."""

import re
import unicodedata
from functools import lru_cache


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


YEAR = _words("year yr yyyy yy jahr ano anno annee jaar ar vuosi rok")
MONTH = _words("month mo mon mm m monat mes mese mois maand manad kk")
DAY = _words("day dy dd d tag dia giorno jour dag pv")
DAY_OF_YEAR = _words("doy yday jday dayofyear")
QUARTER = _words("quarter qtr quartal trimestre kwartaal kvartal")
WEEK = _words("week wk isoweek woche kw semana semaine")
HOUR = _words("hour hours hr hh he hhmm stunde heure heures hora ora uur godzina")
MINUTE = _words("minute min mi mn mm minuto")
SECOND = _words("second")
PERIOD = _words(
    "period periodo periode periodid settlementperiod tradingperiod interval intervall slot "
    "halfhour half quarterhour viertelstunde sp tp ptu isp block"
)
END = _words("end ending ende to until till bis tot til fin fine hasta stop")
START = _words("start begin beginning beginn from von van fra debut inicio desde")
# The times at which a row was written, not those that it is about.
REVISION = _words(
    "update updated publish published publication revision revised created modified issued "
    "exported retrieved"
)

_TIME = YEAR | _words("t ts ds dt when day month quarter week period hour epoch unix data tid mtu")
_WITHIN_TIME = re.compile(r"date|time|datum|zeit|fecha|tijd|yyyy|aaaa|jjjj")
_CALENDAR = _TIME | HOUR | _words("weekday dayofweek dow doy minute season shift")
_ENTITY = _words(
    "sensor station stations stn site location meter device store shop customer client account "
    "household building machine turbine plant node item product sku stream series variable metric "
    "tag channel counter detector unique poste zahler zaehler contract contrat"
)
_ID = _words("id ids identifier identifiant uid uuid")
_NUMBERED = _ID | _words("name number no nr num nbr nummer code key serial")
# Whole headings that are names for an id.
_ID_HEADINGS = _words("mpan mprn nmi ean eancode esiid prm pdl pod icp ptid wban usaf fips")
_ROW_COUNTERS = _words("record row index no nr")
_FLAG = _words(
    "flag flags quality status validation estimated note notes comment comments remark remarks "
    "unit units uom currency attributes symbol qualitat kvalitet einheit eenheid unite dst"
)
_FIXED_FACTS = _words("latitude longitude lat lon lng elevation altitude alti postcode duration")
_PLAIN_VALUE = _words("value values val y obsvalue reading wert valeur valor waarde")
_NAME = re.compile(
    r"(.*[ _-])?(name|id)|(stream|series|variable|sensor|station|site|location|metric|tag)(id)?",
    re.IGNORECASE,
)
_EXACT_TIME = re.compile(
    r"""((utc|local|unix|start|event|obs)[-_\ ]?)?
    (t|ts|ds|dt|when|day|year|(date[-_/\ ]?)?time([-_\ ]?stamp)?|date|epoch|unix|datum|zeit|fecha)
    ([-_\ ]?(utc|local|s|ms|us|ns|\(.*\)|\[.*\]))?""",
    re.IGNORECASE | re.VERBOSE,
)
_ZONE = re.compile(
    r"\b(time ?zones?|tz|tzid|zeitzone|tijdzone|tidszon|aikavyohyke|fuseau|zona horaria"
    r"|(utc|gmt) offset)\b"
)


# Each rule asks again about each column, and a wide file has thousands.
@lru_cache(maxsize=16_384)
def words(heading: str) -> tuple[str, ...]:
    """In lower case and without accents: "SensorID_Année" is sensor, id and annee."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", heading)
    letters = unicodedata.normalize("NFKD", spaced.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return tuple(re.findall(r"[^\W_]+", plain))


def has_word(heading: str, wanted: frozenset[str]) -> bool:
    return not wanted.isdisjoint(words(heading))


def is_word(heading: str, wanted: frozenset[str]) -> bool:
    """Whether the heading is one of these and no more, leaving aside anything in brackets."""
    return "".join(words(re.sub(r"\(.*\)|\[.*\]", "", heading))) in wanted


def is_time_heading(heading: str) -> bool:
    return _EXACT_TIME.fullmatch(heading) is not None


def mentions_time(heading: str) -> bool:
    return has_word(heading, _TIME) or _WITHIN_TIME.search(heading.casefold()) is not None


def mentions_calendar(heading: str) -> bool:
    return has_word(heading, _CALENDAR | PERIOD)


def mentions_zone(heading: str) -> bool:
    return _ZONE.search(" ".join(words(heading))) is not None


def is_name_heading(heading: str) -> bool:
    """Such as "name", "sensor" or "holiday_id"."""
    return _NAME.fullmatch(heading) is not None


def names_a_source(heading: str) -> bool:
    """Such as "store", "Meter Number" or "id": a thing that has a series of its own."""
    if is_word(heading, _ENTITY | _ID | _ID_HEADINGS | {"name"}):
        return True
    return _is_numbered_entity(heading)


def is_id_heading(heading: str) -> bool:
    """Such as "weather_id" or "Meter Number". Unlike "store", it cannot head a measurement."""
    ends_in_id = not _ID.isdisjoint(words(heading)[-1:])
    return ends_in_id or is_word(heading, _ID_HEADINGS) or _is_numbered_entity(heading)


def may_count_rows(heading: str) -> bool:
    return heading == "#" or is_word(heading, _ROW_COUNTERS | _ID)


def is_flag_heading(heading: str) -> bool:
    return has_word(heading, _FLAG) and not is_word(heading, frozenset({"unitid", "unitname"}))


def is_fixed_fact(heading: str) -> bool:
    return is_word(heading, _FIXED_FACTS)


def is_plain_value(heading: str) -> bool:
    """Such as "value", which does not say what is measured."""
    return is_word(heading, _PLAIN_VALUE)


def _is_numbered_entity(heading: str) -> bool:
    last_two = words(heading)[-2:]
    # "Number of customers" is a count, and so is "num_customers". "NUM_POSTE" is left to the rows.
    if len(last_two) == 2 and last_two[0] in _ENTITY and last_two[1] in _NUMBERED:
        return True
    whole = "".join(last_two)
    return any(whole.removesuffix(end) in _ENTITY for end in _NUMBERED if whole.endswith(end))
