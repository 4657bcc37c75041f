"""What a quote prepares for a pretrained model, and keeps for the updates of its fit."""

from dataclasses import dataclass, replace

from ... import mechanism
from ...forecasting.predictions import Predictions
from ...forecasting.pretrained.blend import SPREAD, Blend
from ...forecasting.pretrained.query import Query
from ...forecasting.series.delivery import natural_bounds
from ...forecasting.series.task import SeriesTask
from ...mechanism.covariates import Covariates
from ...mechanism.updating import Updater
from ..context import Context
from .order_form import OrderForm


@dataclass(frozen=True)
class BlendPlan:
    """That of one choice.

    Attributes:
        spread: The fit's own forecast at the quantiles of `SPREAD`.
        updater: Makes that for later tasks, if the fit is kept.
    """

    covariates: Covariates | None
    spread: Predictions
    updater: Updater | None

    @classmethod
    def of(
        cls, context: Context, ladder: mechanism.Ladder[SeriesTask], rung: int, *, keep_fit: bool
    ) -> "BlendPlan | None":
        if not context.settings.pretrained or ladder.task.classes:
            return None
        # The model does not know that a running total cannot fall, or when it starts afresh.
        if ladder.task.periods is not None:
            return None
        # The model has not seen that forecast, and would dilute it.
        if ladder.forecaster.uses_own_forecast:
            return None
        spread = ladder.deliver(rung, quantiles=SPREAD)
        updater = ladder.updater(rung, quantiles=SPREAD) if keep_fit else None
        return cls(Covariates.of(ladder, rung), spread, updater)

    def updated(self, task: SeriesTask, noise: mechanism.KeyedNoise) -> "BlendPlan":
        assert self.updater is not None
        return replace(self, spread=self.updater.deliver(task, noise))

    def blend(
        self, ordinary: Predictions, form: OrderForm, task: SeriesTask, context: Context
    ) -> Blend | None:
        """`task` is the fitted one, or the one that the plan was updated for."""
        alone = Query.of(task)
        if alone is None:
            return None
        metric = form.metric
        noise = mechanism.KeyedNoise(context.secret)
        return Blend(
            ordinary=ordinary,
            spread=self.spread,
            point=0.5 if metric.name == "mae" else metric.quantile,
            coverages=form.terms.coverages,
            levels=form.terms.quantiles,
            is_quantile=metric.quantile is not None,
            ages=task.ages,
            is_holiday=task.calendar.is_holiday[task.wanted],
            has_own_streams=bool(task.own),
            limits=natural_bounds(task),
            alone=alone,
            with_streams=self.covariates.added_to(alone, task, noise) if self.covariates else None,
        )
