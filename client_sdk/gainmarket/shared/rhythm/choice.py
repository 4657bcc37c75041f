"""Chooses the rhythm that the latest labels keep, and the clock that they keep it on."""

from datetime import tzinfo

import numpy as np

from ...errors import InvalidInputError
from ..series import Times
from ..tables import from_micros, to_micros
from .even import Even, even_rhythms
from .fit import DAY, HOUR, Rhythm
from .monthly import monthly_rhythms
from .weekly import weekly_rhythms

# The rhythm is read from this long a stretch: enough weeks to tell a closed hour from gaps.
_RECENT_SPAN = 12 * 7 * DAY
# Slow series need more than that stretch holds, and very fast ones would take long to score.
_FEWEST_RECENT = 200
_MOST_RECENT = 100_000
# The clock is read from this many labels, which at two hours apart reach back over a year.
_CLOCK_LABELS = 5000
# A new rhythm must hold for this many labels, and save this many bits on them, to replace the
# old. Less would let a run of holidays or gaps pass for a change.
_FEWEST_SINCE_CHANGE = 12
_CHANGE_BITS = 20
# A rhythm is clear if few labels are strays, and enough are followed without a gap. Holidays move
# up to a quarter of the first business days of a month. With more gaps, they are the rule.
_MOST_STRAYS = 0.3
_LEAST_UNBROKEN = 0.25
# It is also clear, whatever came before, if this many of the latest labels have this few gaps.
_LATEST = 50
_LEAST_UNBROKEN_LATELY = 0.75


def find_rhythm(instants: Times, zone: tzinfo | None) -> tuple[Rhythm, bool]:
    """The rhythm of rising `instants`, and whether it is on the zone's wall clock, not UTC."""
    in_span = len(instants) - int(instants.searchsorted(instants[-1] - _RECENT_SPAN))
    recent = instants[-min(max(in_span, _FEWEST_RECENT), _MOST_RECENT) :]
    steps = np.diff(recent)
    if steps[0] <= HOUR and (steps == steps[0]).all():
        return Even(int(steps[0]), int(recent[-1])), False
    if zone is None:
        return _latest_rhythm(recent), False

    # Across a clock change, the clock that the labels keep shows fewer distinct times of day.
    history = instants[-_CLOCK_LABELS:]
    on_utc = len(np.unique(history % DAY))
    on_wall = len(np.unique(_wall_times(history, zone) % DAY))
    if on_utc < on_wall:
        return _latest_rhythm(recent), False
    wall = _wall_times(recent, zone)
    rhythm = _latest_rhythm(np.unique(wall))
    if isinstance(rhythm, Even):
        in_utc = Even(rhythm.step, int(recent[wall == rhythm.origin][-1]))
        if not _keeps_wall_clock(rhythm, in_utc, history_says_so=on_wall < on_utc):
            return in_utc, False
    return rhythm, True


def _wall_times(instants: Times, zone: tzinfo | None) -> Times:
    return to_micros(from_micros(instants, zone).tz_localize(None), field="labels")


def _keeps_wall_clock(on_wall: Even, in_utc: Even, *, history_says_so: bool) -> bool:
    step = on_wall.step
    if step % DAY == 0:
        return True
    if step <= HOUR or DAY % step:
        return False
    if history_says_so or on_wall.origin % step == 0:
        return True
    # Local 01:00, 07:00 and so on are whole hours, but more likely mean 00:00 and 06:00 in UTC.
    return on_wall.origin % HOUR == 0 and in_utc.origin % step != 0


def _latest_rhythm(times: Times) -> Rhythm:
    """The best rhythm for all the times, unless their latest half, or less, has another."""
    latest = times[-_LATEST:]
    rhythm = _best_rhythm(times)
    fit = rhythm.fit(times)
    while len(times) >= 2 * _FEWEST_SINCE_CHANGE:
        times = times[len(times) // 2 :]
        bits_to_beat = rhythm.fit(times).bits - _CHANGE_BITS
        if bits_to_beat <= 0:
            break
        rival = _best_rhythm(times)
        rival_fit = rival.fit(times)
        if rival.bits + rival_fit.bits < bits_to_beat:
            rhythm = rival
            fit = rival_fit
    is_clear = fit.is_stray.mean() <= _MOST_STRAYS and fit.unbroken >= _LEAST_UNBROKEN
    if not is_clear and rhythm.fit(latest).unbroken < _LEAST_UNBROKEN_LATELY:
        raise InvalidInputError(
            "The labels' times keep no clear rhythm, so the times that follow them are unknown. "
            "Give the times to predict with predict_at instead.",
            field="horizon",
        )
    return rhythm


def _best_rhythm(times: Times) -> Rhythm:
    rhythms: list[Rhythm] = [*even_rhythms(times), *monthly_rhythms(times), *weekly_rhythms(times)]
    return min(rhythms, key=lambda rhythm: rhythm.bits + rhythm.fit(times).bits)
