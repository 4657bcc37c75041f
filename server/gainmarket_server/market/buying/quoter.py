"""Makes quotes from the streams that a buyer may have. Nothing here reads the bid, or writes."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

from ... import mechanism
from ...forecasting.errors import RefitNeededError
from ...forecasting.series.task import SeriesTask
from ...mechanism.floor import Cuts
from ...mechanism.tariff import Tariff, Tier, tier_levels
from ..context import Context
from .gathering import Gathered, Gatherer
from .order_form import OrderForm
from .quote import Delivery, Quote, forecast_of

# About what a stream brings to a fit.
_COLUMNS_A_STREAM = 5


class Quoter:
    """Fits or updates an order's ladders."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.gatherer = Gatherer(context)
        self._noise = mechanism.KeyedNoise(context.secret)

    def quote(self, form: OrderForm, checkpoint: Callable[[], None]) -> Quote:
        """Fit a ladder for each level of the sellers' minimums."""
        alignment, offering = self.gatherer.gather(form, checkpoint)
        task = alignment.task
        minimums = [offering.terms[stream.key].min_payment for stream in task.streams]
        of_streams = tier_levels(minimums, self.context.rules.offers.max_bid)
        plain = replace(form, metric=mechanism.metric_for(task))
        fit_plainly = partial(self.ladder, plain, checkpoint=checkpoint)
        # One step of labels alone, under the default metric and model, sets the floors.
        is_plain = len(form.wanted) == 1 and form.metric == plain.metric and form.model.is_default
        is_plain &= not (form.terms.overrule or task.has_own_data)
        price_floor = 0 if is_plain else self.context.settings.price_floor
        as_guessed = self._as_guessed(form, checkpoint) if price_floor else None
        ladders = []
        tiers = []
        for level in sorted({0, *of_streams}):
            streams = [s for s, its in zip(task.streams, of_streams, strict=True) if its <= level]
            ladder = self.ladder(form, replace(task, streams=streams), checkpoint)
            ladders.append(ladder)
            rival = as_guessed and _with_only(as_guessed, {stream.key for stream in streams})
            cuts = Cuts.of(ladder, fit_plainly, rival) if price_floor else None
            tiers.append(Tier.of(level, ladder, cuts))
            checkpoint()
        return Quote(self.context, form, Tariff(tiers, price_floor), ladders, alignment, offering)

    def update(
        self, form: OrderForm, previous: Delivery, checkpoint: Callable[[], None]
    ) -> Delivery:
        """Deliver the previous choice again for later labels, with its tariff, note and division.

        Raises:
            RefitNeededError: If anything has changed but that the labels and streams have gone on.
        """
        kept = previous.kept_fit
        assert kept is not None
        alignment, offering = self.gatherer.gather(form, checkpoint, kept.gathered)
        if Gathered.of(alignment, offering).supply != kept.gathered.supply:
            raise RefitNeededError("The streams on offer, or their terms, have changed.")
        if form.guessed.made != kept.guesses:
            raise RefitNeededError("The guesses about the labels have changed.")
        task = _with_only(alignment.task, kept.sold_keys)
        predictions = kept.updater.deliver(task, self._noise)
        plan = kept.blend_plan and kept.blend_plan.updated(task, self._noise)
        blend = plan.blend(predictions, form, task, self.context) if plan else None
        forecast = forecast_of(predictions, form)
        return replace(previous, forecast=forecast, kept_fit=None, blend=blend)

    def ladder(
        self,
        form: OrderForm,
        task: SeriesTask,
        checkpoint: Callable[[], None],
        *,
        is_clean_only: bool = False,
    ) -> mechanism.Ladder[SeriesTask]:
        cells = _COLUMNS_A_STREAM * len(task.labels) * len(task.streams)
        return mechanism.Ladder(
            task,
            self._noise,
            model=form.model,
            metric=form.metric,
            allocation=self.context.rules.allocation,
            runner=self.context.runner(checkpoint, form.model, cells),
            is_clean_only=is_clean_only,
        )

    def _as_guessed(self, form: OrderForm, checkpoint: Callable[[], None]) -> SeriesTask | None:
        """The task that the order would have had, if it has overruled a guess."""
        if not form.terms.overrule:
            return None
        allowing = replace(form, terms=replace(form.terms, overrule=()))
        if allowing.guessed.made == form.guessed.made:
            return None
        return self.gatherer.gather(allowing, checkpoint)[0].task


def _with_only(task: SeriesTask, keys: Collection[int]) -> SeriesTask:
    return replace(task, streams=[stream for stream in task.streams if stream.key in keys])
