"""The mechanism that the settings select."""

import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from gainmarket.errors import FitError, InvalidInputError
from gainmarket.shared.money import MILLION

from .. import mechanism
from ..forecasting.errors import choose
from ..mechanism import ArgumentError, DivisionRule, Family, Learner, Offers
from ..mechanism.allocation import AllocationRule
from ..mechanism.division.robust import SIMILARITIES
from ..settings import MechanismSettings

DIVISION_SETTINGS = {
    "division",
    "fee",
    "similarity",
    "penalty",
    "penalty_rate",
    "shapley_epsilon",
    "shapley_delta",
    "share_error",
    "max_refits",
}
"""Kept with each sale, which is divided on the terms that it was made on."""


@dataclass(frozen=True)
class Rules:
    """The parts of the mechanism in use. Each price in `offers` is in whole millionths."""

    offers: Offers
    learner: Learner
    allocation: AllocationRule
    division: DivisionRule
    models: Mapping[str, Family]

    @classmethod
    def of(cls, settings: MechanismSettings) -> "Rules":
        with market_errors():
            learners: dict[str, Learner] = {
                "adahedge": mechanism.AdaHedge(),
                "multiplicative_weights": mechanism.MultiplicativeWeights(
                    settings.expected_buyers, settings.lipschitz, MILLION
                ),
            }
            learner = choose("learner", settings.learner, learners)
            max_bid = float(settings.max_bid * MILLION)
            own_models = {name: _family(name, model) for name, model in settings.models.items()}
            masking = settings.allocation == "masking"
            if settings.price is None:
                prices = np.round(learner.prices(max_bid))
                offers = Offers.grid(prices, max_bid, settings.noise_scale, masking=masking)
            else:
                price = float(settings.price * MILLION)
                offers = Offers.fixed(price, max_bid, settings.noise_scale, masking=masking)
            return cls(
                offers,
                learner,
                choose("allocation", settings.allocation, mechanism.ALLOCATIONS),
                division_rule(settings),
                {**mechanism.MODELS, **own_models},
            )

    def refits(self, model: str, classes: Sized) -> bool:
        """Whether a stored order's model takes many fits. One that is no longer offered did."""
        try:
            return mechanism.model_for(len(classes), model, families=self.models).refits
        except ArgumentError:
            return True


def division_rule(settings: MechanismSettings) -> DivisionRule:
    effort = mechanism.Effort(
        settings.shapley_epsilon, settings.shapley_delta, settings.share_error, settings.max_refits
    )
    similarity = choose("similarity", settings.similarity, SIMILARITIES)
    penalty = choose("penalty", settings.penalty, mechanism.PENALTIES)(settings.penalty_rate)
    rules: dict[str, Callable[[], DivisionRule]] = {
        "weighted": lambda: mechanism.WeightedRule(effort),
        "shapley": lambda: mechanism.ShapleyRule(effort),
        "robust": lambda: mechanism.RobustRule(effort, similarity, penalty),
    }
    return choose("division", settings.division, rules)()


@contextmanager
def market_errors() -> Iterator[None]:
    """Raise the mechanism's errors as the market's."""
    try:
        yield
    except ArgumentError as error:
        raise InvalidInputError(error.message, field=error.field) from None
    except mechanism.FitFailedError as error:
        raise FitError(
            f"The fit failed ({error}) and nothing was charged. Try another model.", field="model"
        ) from None


def _family(name: str, estimator: Any) -> Family:
    if name in mechanism.MODELS:
        raise ArgumentError(
            "models", f"The model {name!r} is built in. Register yours under another name."
        )
    try:
        if isinstance(estimator, str):
            estimator = pkgutil.resolve_name(estimator)
        if isinstance(estimator, type) or (callable(estimator) and not hasattr(estimator, "fit")):
            estimator = estimator()
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise ArgumentError(
            "models",
            f"Cannot make {name!r} ({error}). Give an estimator, or the import path of one that "
            "needs no arguments, such as sklearn.neighbors:KNeighborsRegressor.",
        ) from None
    return Family.from_estimator(estimator)
