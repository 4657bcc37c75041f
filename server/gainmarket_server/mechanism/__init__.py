"""The mechanism of Agarwal, Dahleh and Sarkar, "A Marketplace for Data" (EC 2019), on arrays.

    ladder = Ladder(Task.from_arrays(labels, features), KeyedNoise(b"secret"))
    offers = Offers.grid(np.array([100.0]), max_bid=1000, noise_scale=20)
    outcome = ladder.outcomes(offers, bid=80)
    predictions = ladder.predict(outcome.rungs[0])
    rule = WeightedRule()
    shares = rule.divide(rule.record(ladder, outcome.rungs[0]))

The names exported here are public. The modules behind them are not.
"""

from ..forecasting.errors import ArgumentError, FitFailedError
from ..forecasting.metrics import Metric, metric_for
from ..forecasting.models import MODELS, Family, Model, model_for
from ..forecasting.parallel import Runner
from ..forecasting.task import Stream, Task
from .allocation import (
    ALLOCATIONS,
    CLEAN,
    KEPT_FRACTIONS,
    NOISE_LEVELS,
    Allocation,
    BernoulliMask,
    GaussianNoise,
)
from .division.games import FunctionGame, Game
from .division.least_squares import LeastSquaresGame
from .division.robust import (
    PENALTIES,
    RobustRule,
    check_penalty,
    cosine_similarity,
    hellinger_similarity,
)
from .division.rules import DivisionRule, Sale, ShapleyRule, Shares
from .division.shapley import Effort, Values, exact_shapley, permutations_needed, sampled_shapley
from .division.weighted import WeightedRule
from .ladder import Ladder
from .noise import KeyedNoise
from .payment import BASELINE, Outcomes, charge, thresholds
from .pricing import AdaHedge, Learner, MultiplicativeWeights, Offers, draw_offer, influence

__all__ = [
    "ALLOCATIONS", "BASELINE", "CLEAN", "KEPT_FRACTIONS", "MODELS", "NOISE_LEVELS", "PENALTIES",
    "AdaHedge", "Allocation", "ArgumentError", "BernoulliMask", "DivisionRule", "Effort", "Family",
    "FitFailedError", "FunctionGame", "Game", "GaussianNoise", "KeyedNoise", "Ladder", "Learner",
    "LeastSquaresGame",
    "Metric", "Model", "MultiplicativeWeights", "Offers", "Outcomes", "RobustRule",
    "Runner", "Sale",
    "ShapleyRule", "Shares", "Stream", "Task", "Values", "WeightedRule", "charge", "check_penalty",
    "cosine_similarity", "draw_offer", "exact_shapley", "hellinger_similarity", "influence",
    "metric_for", "model_for", "permutations_needed", "sampled_shapley", "thresholds",
]  # fmt: skip
