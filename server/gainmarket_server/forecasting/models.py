"""The models that a buyer can name, and the bounds on their parameters.

scikit-learn is imported on first use. It takes a second, and the default model does without it.
"""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .arrays import Floats
from .boosting import BoostedClassifier, BoostedRegressor
from .errors import ArgumentError, FitFailedError, choose
from .task import training_rows
from .trees import Features, bin_edges, to_bins

# Rows for each tree of a forest. More would slow every fit and add little accuracy.
_TREE_SAMPLE = 2000


@dataclass(frozen=True)
class Bounded:
    """A parameter that a buyer may set. An `int` default means whole numbers only."""

    default: float
    low: float
    high: float

    def check(self, name: str, value: float) -> float:
        whole = isinstance(self.default, int)
        if not self.low <= value <= self.high or (whole and value != int(value)):
            kind = "a whole number" if whole else "a number"
            raise ArgumentError(
                "model_params",
                f"The parameter {name} is {value:g}. Give {kind} from {self.low} to {self.high}.",
            )
        return int(value) if whole else value


@dataclass(frozen=True)
class Family:
    """A kind of model. Each maker takes the number of rows and the parameters.

    Attributes:
        binned: Whether it is made of this package's own trees, which read only a value's bin.
        refits: Whether each noise level takes a fit of its own. If not, it is ridge regression,
            whose levels all come from one Gram matrix.
    """

    regressor: Callable[..., Any] | None = None
    classifier: Callable[..., Any] | None = None
    parameters: Mapping[str, Bounded] = field(default_factory=dict)
    nonlinear: bool = True
    binned: bool = False
    refits: bool = True

    @classmethod
    def from_estimator(cls, estimator: Any) -> "Family":
        """Offer a scikit-learn regressor or classifier, pipelines included, as it is set up."""
        from sklearn.base import clone, is_classifier, is_regressor

        try:
            template = clone(estimator)
            regresses = is_regressor(template)
            classifies = is_classifier(template)
        except (TypeError, AttributeError):
            regresses = classifies = False
        if not (regresses or classifies):
            raise ArgumentError(
                "models",
                f"A {type(estimator).__name__} is no scikit-learn regressor or classifier. "
                "Register one that is, or a pipeline that ends in one.",
            )
        # A fit left to chance would let a buyer re-roll the gain.
        seeds = (key for key, value in template.get_params().items() if value is None)
        template.set_params(**{key: 0 for key in seeds if key.endswith("random_state")})

        def make(rows: int) -> Any:
            return clone(template)

        return cls(regressor=make) if regresses else cls(classifier=make)


def _sklearn(module: str, name: str) -> Any:
    return getattr(import_module(f"sklearn.{module}"), name)


@cache
def _openmp() -> Any:
    """scikit-learn's own thread pool, which can be found only once it is loaded."""
    import_module("sklearn.ensemble")
    return ThreadpoolController().select(user_api="openmp")


def _ridge(rows: int) -> Any:
    return _sklearn("linear_model", "RidgeCV")(alphas=rows * np.logspace(-5, 1, 7))


def _logistic_regression(rows: int, C: float) -> Any:
    model = _sklearn("linear_model", "LogisticRegression")(max_iter=1000, tol=1e-3)
    # scikit-learn 1.10 renames it.
    return model.set_params(**({"alpha": 1 / C} if "alpha" in model.get_params() else {"C": C}))


def _boosting(kind: Callable[..., Any]) -> Callable[..., Any]:
    return lambda rows, min_samples_leaf, **parameters: kind(
        min_samples_leaf=min(min_samples_leaf, max(2, rows // 10)), **parameters
    )


def _forest(kind: str) -> Callable[..., Any]:
    return lambda rows, **parameters: _sklearn("ensemble", kind)(
        max_samples=min(rows, _TREE_SAMPLE), random_state=0, **parameters
    )


MODELS: Mapping[str, Family] = {
    "linear": Family(regressor=_ridge, nonlinear=False, refits=False),
    "logistic": Family(
        classifier=_logistic_regression,
        parameters={"C": Bounded(0.1, 1e-4, 100)},
        nonlinear=False,
    ),
    "gradient_boosting": Family(
        _boosting(BoostedRegressor),
        _boosting(BoostedClassifier),
        {
            "max_iter": Bounded(60, 1, 300),
            "learning_rate": Bounded(0.12, 0.01, 1),
            "max_depth": Bounded(4, 1, 8),
            "min_samples_leaf": Bounded(20, 2, 1000),
        },
        binned=True,
    ),
    "random_forest": Family(
        _forest("RandomForestRegressor"),
        _forest("RandomForestClassifier"),
        {
            "n_estimators": Bounded(30, 1, 200),
            "max_depth": Bounded(10, 1, 20),
            "min_samples_leaf": Bounded(5, 1, 1000),
            "max_features": Bounded(0.2, 0.01, 1),
        },
    ),
}


@dataclass(frozen=True)
class Model:
    """The paper's M. Make one with `model_for`."""

    name: str
    family: Family
    parameters: Mapping[str, float]
    classes: int

    @property
    def refits(self) -> bool:
        """Whether each rung takes a fit of its own."""
        return self.family.refits

    @property
    def is_default(self) -> bool:
        """Whether it is what an order gets that names no model and no parameter."""
        default = model_for(self.classes)
        return (self.name, self.parameters) == (default.name, default.parameters)

    def compact(self, columns: Floats, fitted: int) -> Features:
        """(columns, rows) made ready for many fits on the first rows. No prediction changes."""
        return to_bins(columns, bin_edges(columns[:, :fitted])) if self.family.binned else columns

    def fit_predict(
        self, features: Features, labels: Floats, wanted: Features, quantile: float | None = None
    ) -> Floats:
        """Fit on (rows, columns) `features`; predict numbers, a quantile or class chances."""
        # Rounding follows the layout in memory, which must not depend on how the job came here.
        features = np.asfortranarray(features)
        wanted = np.asfortranarray(wanted)
        try:
            # Fits already run side by side. This limit belongs to the thread that sets it.
            with nullcontext() if self.family.binned else _openmp().limit(limits=1):
                if self.classes:
                    predictions = self._classify(features, labels, wanted)
                else:
                    predictions = self._regress(features, labels, wanted, quantile)
        except Exception as error:
            # An estimator's own message can quote the sellers' values.
            raise FitFailedError(f"{self.name} raised {type(error).__name__}") from None
        if not np.isfinite(predictions).all():
            raise FitFailedError(f"{self.name} predicted values that are not finite")
        return predictions

    def _classify(self, features: Features, labels: Floats, wanted: Features) -> Floats:
        assert self.family.classifier is not None
        probabilities = np.zeros((len(wanted), self.classes))
        if not np.ptp(labels):
            # An early window may have seen one class only.
            probabilities[:, int(labels[0])] = 1
            return probabilities
        estimator = self.family.classifier(len(labels), **self.parameters)
        estimator.fit(features, labels.astype(int))
        if hasattr(estimator, "predict_proba"):
            probabilities[:, estimator.classes_] = estimator.predict_proba(wanted)
        else:
            probabilities[np.arange(len(wanted)), estimator.predict(wanted)] = 1
        return probabilities

    def _regress(
        self, features: Features, labels: Floats, wanted: Features, quantile: float | None
    ) -> Floats:
        assert self.family.regressor is not None
        mean = float(labels.mean())
        scale = float(labels.std()) or 1.0
        target = (labels - mean) / scale
        estimator = self.family.regressor(len(labels), **self.parameters)
        shift = 0.0
        if quantile is None:
            estimator.fit(features, target)
        elif isinstance(estimator, BoostedRegressor):
            estimator = replace(estimator, quantile=quantile).fit(features, target)
        elif isinstance(estimator, _sklearn("ensemble", "HistGradientBoostingRegressor")):
            estimator.set_params(loss="quantile", quantile=quantile).fit(features, target)
        else:
            # A point forecast, moved by that quantile of its errors on rows it was not fitted on.
            fitted = training_rows(len(labels))
            estimator.fit(features[:fitted], target[:fitted])
            errors = target[fitted:] - estimator.predict(features[fitted:])
            shift = float(np.quantile(errors, quantile))
        predictions = np.asarray(estimator.predict(wanted), dtype=np.float64).reshape(len(wanted))
        return mean + scale * (predictions + shift)


def model_for(
    classes: int,
    name: str | None = None,
    parameters: Mapping[str, float] | None = None,
    families: Mapping[str, Family] = MODELS,
) -> Model:
    """The named model, checked against the task. By default linear, or for classes logistic."""
    suitable = {k: f for k, f in families.items() if (f.classifier if classes else f.regressor)}
    name = name or ("logistic" if classes else "linear")
    family = choose(
        "model", name, suitable, " for classification" if classes else " for regression"
    )
    chosen = {key: bounded.default for key, bounded in family.parameters.items()}
    for key, value in (parameters or {}).items():
        bounds = choose("model_params", key, family.parameters, f" for {name}")
        chosen[key] = bounds.check(key, value)
    return Model(name, family, chosen, classes)
