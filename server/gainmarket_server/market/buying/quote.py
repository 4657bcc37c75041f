"""An order, fitted on the streams as they stand. It knows no bid, and writes nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from ... import mechanism
from ...alignment.align import Alignment
from ...alignment.guesses import Guess
from ...alignment.joining import Absence
from ...forecasting.pretrained.blend import Blend
from ...forecasting.series.task import SeriesTask
from ...mechanism.tariff import Tariff
from ...mechanism.updating import Predictions, Updater
from ...storage.orders import Forecast
from ...storage.participation import Outcome
from ..context import Context
from ..settlement.snapshot import Snapshot, encode_snapshot
from .bid import Choice
from .blend_plan import BlendPlan
from .gathering import Gathered
from .notes import Notes
from .offering import Offering
from .order_form import OrderForm
from .shortfall import Shortfall

_OUTCOMES = {
    Absence.STALE: Outcome.STALE,
    Absence.SHORT: Outcome.SHORT_OVERLAP,
    Absence.SUSPECT: Outcome.SUSPECT,
    Absence.LATE: Outcome.SHORT_OVERLAP,
    Absence.UNRECORDED: Outcome.SHORT_OVERLAP,
}


@dataclass(frozen=True)
class KeptFit:
    """What it takes to deliver the same choice for later labels, with no new fit.

    Attributes:
        sold_keys: The streams of the tier that was sold.
    """

    updater: Updater
    gathered: Gathered
    sold_keys: frozenset[int]
    blend_plan: BlendPlan | None
    guesses: frozenset[Guess]


@dataclass(frozen=True)
class Delivery:
    """One choice of a quote, ready to sell. Unlike the quote, it is small enough to pickle.

    Attributes:
        note: What the buyer is told besides its `shortfall`.
        snapshot: For the division. `None` if nothing is paid, or an earlier order's will serve.
        outcomes: What became of each stream, by id.
        caught: As in `Alignment`.
        steps: From the last label to the last prediction.
        is_shortlisted: Whether the order had its streams from the index, and passed over the rest.
        blend: What a pretrained model has still to add to `forecast`.
    """

    tariff: Tariff
    choice: Choice
    forecast: Forecast
    shortfall: Shortfall
    note: str
    snapshot: bytes | None
    outcomes: Mapping[int, Outcome]
    caught: Mapping[int, bool]
    steps: int
    is_shortlisted: bool
    kept_fit: KeptFit | None
    blend: Blend | None


@dataclass(frozen=True)
class Quote:
    """A tariff, and the ladder behind each of its tiers."""

    context: Context
    form: OrderForm
    tariff: Tariff
    ladders: Sequence[mechanism.Ladder[SeriesTask]]
    alignment: Alignment
    offering: Offering

    def deliver(self, choice: Choice, *, keep_fit: bool = False) -> Delivery:
        """Make the predictions of one choice, and all else that its sale will store."""
        tier, withheld, rung = self.tariff.locate(choice.bought)
        ladder = self.ladders[tier].without(withheld)
        terms = self.form.terms
        predictions = ladder.deliver(rung, terms.coverages, terms.quantiles)
        keep_fit = keep_fit and ladder.can_update
        plan = BlendPlan.of(self.context, ladder, rung, keep_fit=keep_fit)
        notes = self.notes(choice.at_full_price)
        steps = [fit.wanted for fit, _ in ladder.levels(rung)]
        places = [range(steps[group][0], steps[group][-1] + 1) for group in withheld]
        is_hopeless = not notes.best_gain and rung == mechanism.BASELINE
        return Delivery(
            tariff=self.tariff,
            choice=choice,
            forecast=forecast_of(predictions, self.form),
            shortfall=Shortfall(notes.why_no_gain() if is_hopeless else "", places),
            note=notes.of_purchase(self.covered_times(ladder)),
            snapshot=self._snapshot(ladder, rung) if choice.is_paid else None,
            outcomes=self._outcomes(ladder, is_sold=choice.is_paid),
            caught=self.alignment.caught,
            steps=int(self.alignment.task.ages.max()),
            is_shortlisted=self.offering.shortlist is not None,
            kept_fit=self._kept_fit(ladder, rung, plan) if keep_fit else None,
            blend=plan.blend(predictions, self.form, ladder.task, self.context) if plan else None,
        )

    def notes(self, at_full_price: int) -> Notes:
        """Explain the order. A buyer hears of nothing dearer, which would give away terms."""
        tier = self.tariff.locate(at_full_price).tier
        best = self.tariff.gain(at_full_price)
        terms = self.offering.terms
        absences = self.alignment.absences
        plain = {why for key, why in absences.items() if not terms[key].min_payment}
        return Notes(self.form, self.ladders[tier], best, plain)

    def covered_times(self, ladder: mechanism.Ladder[SeriesTask]) -> int:
        keys = [player.block.stream.key for player in ladder.design.players]
        return self.offering.covered_times(keys, self.form.wanted)

    def _snapshot(self, ladder: mechanism.Ladder[SeriesTask], rung: int) -> bytes:
        owners = {stream.id: stream.account_id for stream in self.offering.admitted}
        held = [(stream.key, owners[stream.key]) for stream in ladder.task.streams]
        sale = self.context.rules.division.record(ladder, rung, [owner for _, owner in held])
        holdings = [[held[member] for member in player.members] for player in ladder.design.players]
        return encode_snapshot(Snapshot(sale, holdings, self.context.settings))

    def _outcomes(
        self, ladder: mechanism.Ladder[SeriesTask], *, is_sold: bool
    ) -> dict[int, Outcome]:
        outcomes = dict(self.offering.left_out)
        outcomes |= {key: _OUTCOMES[why] for key, why in self.alignment.absences.items()}
        outcomes |= {stream.key: Outcome.NO_GAIN for stream in self.alignment.task.streams}
        # A dear stream's terms are the cause only where it had something to add.
        for cheaper, dearer in pairwise(self.ladders):
            if dearer.gains.max() > ladder.gains.max():
                added = _keys(dearer) - _keys(cheaper) - _keys(ladder)
                outcomes |= dict.fromkeys(added, Outcome.TERMS)
        for player in ladder.design.players:
            first, *copies = (ladder.task.streams[member].key for member in player.members)
            outcomes |= dict.fromkeys(copies, Outcome.COPY)
            if is_sold:
                outcomes[first] = Outcome.ENTERED
        return outcomes

    def _kept_fit(
        self, ladder: mechanism.Ladder[SeriesTask], rung: int, plan: BlendPlan | None
    ) -> KeptFit:
        updater = ladder.updater(rung, self.form.terms.coverages, self.form.terms.quantiles)
        gathered = Gathered.of(self.alignment, self.offering)
        return KeptFit(updater, gathered, _keys(ladder), plan, self.form.guessed.made)


def forecast_of(predictions: Predictions, form: OrderForm) -> Forecast:
    if total := form.guessed.total:
        rising = partial(total.never_falling, form.guessed.labels, form.wanted)
        predictions = Predictions(*(rising(x) for x in vars(predictions).values() if x is not None))
    levels, quantile_levels = (
        np.array(asked) if asked else None
        for asked in (form.terms.interval_levels, form.terms.quantiles)
    )
    return Forecast(
        form.wanted, levels=levels, quantile_levels=quantile_levels, **vars(predictions)
    )


def _keys(ladder: mechanism.Ladder[SeriesTask]) -> frozenset[int]:
    return frozenset(stream.key for stream in ladder.task.streams)
