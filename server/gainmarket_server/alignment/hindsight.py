"""Whether a stream's history is a fair guide to what it tells when it is live.

Gain is measured on the past. A seller could flatter its past, by changing or sending values once it
knows the labels. Each check here compares one-step errors, of a blurred stream and of the labels.
Those are near to independent from row to row, so chance has a known size.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..forecasting.arrays import Flags, Floats, Ints
from ..forecasting.design import linear_targets
from ..forecasting.memo import shared
from ..forecasting.one_step import one_step_errors
from ..forecasting.series.task import SeriesStream, SeriesTask

# The labels are compared with a stream at each delay up to this, and at the stream's lead.
_DELAYS = 48
# In standard errors. Every delay gets a try, and errors have heavy tails.
_CHANCE = 5
# Changes are judged against the rows that stand as they arrived, if those are this part at least.
_LEAST_UNCHANGED = 0.25
# Changes that leave less than this part of a stream's squared agreement have removed most of it.
_MOST_REMOVED = 0.25
# Live values fall short if they are so many standard errors below the rest.
_SHORTFALL = 3.5
# Every stream of an account is tried in every order, and a catch costs it all its histories.
_PROVEN_SHORTFALL = 5
_FEWEST_LIVE_ROWS = 8
# A history's claim is read from so many rows. More would show fainter claims, and slow every order.
_MOST_CLAIMED_ROWS = 2048


class LiveWorth(NamedTuple):
    """How well values foretold the labels when they arrived.

    Attributes:
        part: Of what the history claims. It is 1 unless they fell short by more than chance.
        is_proven: Whether they fell short by so much that the history is to blame.
    """

    part: float = 1
    is_proven: bool = False


class HindsightCheck:
    """Judges streams against one task's labels.

    Args:
        seasons: The rows in each season that the labels may have.
    """

    def __init__(self, task: SeriesTask, seasons: tuple[int, ...]) -> None:
        self._task = task
        self._seasons = seasons

    def shows_hindsight(self, current: SeriesStream, original: SeriesStream) -> bool:
        """Whether the changed values foretell the labels better than the unchanged ones do."""
        now = self._readings(current)
        then = self._readings(original)
        is_changed = ~np.isnan(now) & ~np.isclose(now, then, rtol=1e-9, atol=0)
        is_unchanged = ~np.isnan(now) & ~is_changed
        if not is_changed.any():
            return False
        if is_unchanged.sum() < _LEAST_UNCHANGED * (~np.isnan(now)).sum():
            return True
        # Which rows were changed can tell as much as what they were changed to.
        for signal in (self._signs(current), np.ones(len(now))):
            changed = self._agreement(signal, is_changed, current.lead)
            unchanged = self._agreement(signal, is_unchanged, current.lead)
            excess = (changed - unchanged) * np.sqrt(is_changed.sum() * is_unchanged.mean())
            spread = np.sum(excess**2) - len(excess)
            if np.abs(excess).max() > _CHANCE or spread > _CHANCE * 2 * np.sqrt(len(excess)):
                return True
        return False

    def foretells_less(self, current: SeriesStream, original: SeriesStream) -> bool:
        """Whether the changes have removed most of what the stream told of the labels."""
        rows = np.ones(self._task.labelled, np.bool_)
        now = self._claims(self._signs(current), rows, current.lead)
        then = self._claims(self._signs(original), rows, original.lead)
        return bool(now @ now < _MOST_REMOVED * (then @ then))

    def live_worth(self, history: SeriesStream, live: SeriesStream, is_live: Flags) -> LiveWorth:
        """Compares the rows that read live values with those that read history.

        Args:
            history: The stream as the order would fit it.
            live: The same as it first arrived.
            is_live: For each row, whether it reads a value that arrived live.
        """
        is_live = is_live[: self._task.labelled]
        is_claimed = ~is_live if history is live else np.ones(len(is_live), np.bool_)
        if min(np.count_nonzero(is_live), np.count_nonzero(is_claimed)) < _FEWEST_LIVE_ROWS:
            return LiveWorth()
        since = int(np.flatnonzero(is_claimed)[-_MOST_CLAIMED_ROWS:][0])
        is_live = is_live[since:]
        is_claimed = is_claimed[since:]
        signs = self._signs(history, since)
        claims = self._claims(signs, is_claimed, history.lead)
        if not claims.any():
            return LiveWorth()
        delays = self._delays(history.lead)
        later = self._later_errors(len(signs), history.lead)
        outcomes = np.zeros(len(signs))
        for place in np.flatnonzero(claims):
            outcomes += claims[place] * later[delays[place] :][: len(signs)]
        # A row without a value, or without the labels that it should foretell, is no evidence.
        is_claimed = is_claimed & (outcomes != 0) & ~np.isnan(self._readings(history)[since:])
        is_live = is_live & (outcomes != 0) & ~np.isnan(self._readings(live)[since:])
        if min(np.count_nonzero(is_live), np.count_nonzero(is_claimed)) < _FEWEST_LIVE_ROWS:
            return LiveWorth()
        claimed = (signs * outcomes)[is_claimed]
        delivered = ((signs if history is live else self._signs(live, since)) * outcomes)[is_live]
        shortfall = (claimed.mean() - delivered.mean()) * np.sqrt(len(delivered)) / claimed.std()
        if not shortfall > _SHORTFALL:
            return LiveWorth()
        return LiveWorth(float(delivered.mean() / claimed.mean()), shortfall > _PROVEN_SHORTFALL)

    def _readings(self, stream: SeriesStream) -> Floats:
        return stream.whole_steps[: self._task.labelled]

    def _signs(self, stream: SeriesStream, since: int = 0) -> Floats:
        return shared(_signs_of_errors, self._readings(stream)[since:], self._seasons)

    @cached_property
    def _label_errors(self) -> Floats:
        """With a root mean square of 1, and 0 where there is none."""
        task = self._task
        labels = np.full(task.labelled, np.nan)
        labels[task.observed] = linear_targets(task.labels[task.observed], task.classes)[0]
        errors = np.nan_to_num(one_step_errors(labels, self._seasons))
        scaled: Floats = errors / max(float(np.sqrt(np.mean(errors**2))), np.finfo(float).tiny)
        return scaled

    def _delays(self, lead: int) -> Ints:
        longest = min(_DELAYS, self._task.labelled // 8)
        return np.append(np.arange(longest + 1), np.full(int(lead > longest), lead))

    def _later_errors(self, rows: int, lead: int) -> Floats:
        """The labels' errors in so many of the latest rows, and then 0 for the longest delay."""
        return np.append(self._label_errors[-rows:], np.zeros(self._delays(lead)[-1]))

    def _claims(self, signs: Floats, rows: Flags, lead: int) -> Floats:
        """The agreement at each delay where it is beyond chance, and elsewhere 0."""
        agreement = self._agreement(signs, rows, lead)
        return np.where(np.abs(agreement) * np.sqrt(np.count_nonzero(rows)) < _CHANCE, 0, agreement)

    def _agreement(self, signal: Floats, rows: Flags, lead: int) -> Floats:
        """For each delay, the mean over some rows of the signal times the labels' later error."""
        later = self._later_errors(len(signal), lead)
        sums: Floats = np.correlate(later, signal * rows)[self._delays(lead)]
        return sums / np.count_nonzero(rows)


def _signs_of_errors(values: Floats, seasons: tuple[int, ...]) -> Floats:
    """Of the one-step errors, or 0. Signs, so that a few wild values count little."""
    signs: Floats = np.sign(one_step_errors(values, seasons))
    signs[np.isnan(signs)] = 0
    return signs
