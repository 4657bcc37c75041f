"""Gradient boosting (Friedman, 2001), with the `fit` and `predict` of a scikit-learn estimator.

Each tree is grown on the loss's negative gradient, and each leaf then takes the step that suits the
loss. Features that are `Bins` already are used as they are.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, logit, softmax

from .arrays import Floats, Ints
from .trees import Bins, Features, Grower, Tree, bin_edges, is_binned, to_bins

# Added to a leaf's curvature, which is near 0 where a class is rare. More would slow the learning.
_DAMPING = 1.0


@dataclass
class _Boosting(ABC):
    """A sum of trees for each of some scores."""

    max_iter: int
    learning_rate: float
    max_depth: int
    min_samples_leaf: int

    def _boost(self, features: Features, targets: Floats, starts: Floats) -> None:
        """`targets` is (scores, rows), and `starts` holds each score before any tree."""
        self._edges = None if is_binned(features) else bin_edges(features.T)
        self._width = features.shape[1]
        self._starts = starts
        self._trees: list[tuple[int, Tree, Floats]] = []
        bins = self._bins(features)
        grower = Grower(bins, self.max_depth, self.min_samples_leaf)
        scores = np.repeat(starts[:, None], len(features), axis=1)
        for _ in range(self.max_iter):
            fitted = self._link(scores)
            for number, residuals in enumerate(targets - fitted):
                tree = grower.grow(self._descent(residuals))
                leaves = tree.leaves(bins)
                steps = self.learning_rate * self._steps(leaves, residuals, fitted[number])
                scores[number] += steps.take(leaves)
                self._trees.append((number, tree, steps))

    def _outputs(self, features: Features) -> Floats:
        """(scores, rows), on the scale of the targets."""
        bins = self._bins(features)
        scores = np.repeat(self._starts[:, None], len(features), axis=1)
        for number, tree, steps in self._trees:
            scores[number] += steps.take(tree.leaves(bins))
        return self._link(scores)

    def _bins(self, features: Features) -> Bins:
        assert features.shape[1] == self._width
        bins = features.T if self._edges is None else to_bins(features.T, self._edges)
        return np.ascontiguousarray(bins, np.uint8)

    def _link(self, scores: Floats) -> Floats:
        return scores

    def _descent(self, residuals: Floats) -> Floats:
        """The loss's negative gradient."""
        return residuals

    @abstractmethod
    def _steps(self, leaves: Bins, residuals: Floats, fitted: Floats) -> Floats:
        """For each leaf, the change in its rows' score that would fit them best."""


@dataclass
class BoostedRegressor(_Boosting):
    """Forecasts the mean, or a `quantile`."""

    quantile: float | None = None

    def fit(self, features: Features, labels: Floats) -> Self:
        start = labels.mean() if self.quantile is None else self._quantile_of(labels)
        self._boost(features, labels[None], np.array([start], np.float64))
        return self

    def predict(self, features: Features) -> Floats:
        predictions: Floats = self._outputs(features)[0]
        return predictions

    def _descent(self, residuals: Floats) -> Floats:
        if self.quantile is None:
            return residuals
        return np.where(residuals < 0, self.quantile - 1, self.quantile)

    def _steps(self, leaves: Bins, residuals: Floats, fitted: Floats) -> Floats:
        counts = np.bincount(leaves)
        if self.quantile is None:
            return np.asarray(np.bincount(leaves, residuals) / counts)
        by_leaf = np.split(residuals[leaves.argsort(kind="stable")], counts.cumsum()[:-1])
        return np.array([self._quantile_of(each) for each in by_leaf])

    def _quantile_of(self, values: Floats) -> float:
        """As `np.quantile`, which spends ten times as long on its checks."""
        assert self.quantile is not None
        place = self.quantile * (len(values) - 1)
        return float(np.interp(place, np.arange(len(values)), np.sort(values)))


class BoostedClassifier(_Boosting):
    """Minimises the log loss, with one score for two classes, and otherwise one for each."""

    def fit(self, features: Features, labels: Ints) -> Self:
        self.classes_ = np.unique(labels)
        is_binary = len(self.classes_) == 2
        targets = np.array(labels == self.classes_[int(is_binary) :, None], np.float64)
        rates = targets.mean(axis=1)
        self._boost(features, targets, logit(rates) if is_binary else np.log(rates))
        return self

    def predict_proba(self, features: Features) -> Floats:
        chances = self._outputs(features)
        return (np.vstack([1 - chances, chances]) if len(self.classes_) == 2 else chances).T

    def predict(self, features: Features) -> Ints:
        likeliest: Ints = self.classes_[self.predict_proba(features).argmax(axis=1)]
        return likeliest

    def _link(self, scores: Floats) -> Floats:
        chances: Floats = expit(scores) if len(self.classes_) == 2 else softmax(scores, axis=0)
        return chances

    def _steps(self, leaves: Bins, residuals: Floats, fitted: Floats) -> Floats:
        """One step of Newton's method."""
        curvatures = np.bincount(leaves, fitted * (1 - fitted)) + _DAMPING
        return np.asarray(np.bincount(leaves, residuals) / curvatures)
