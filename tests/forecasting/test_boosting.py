"""The compiled trees and their boosting, against scikit-learn's."""

import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.metrics import log_loss, mean_pinball_loss
from sklearn.tree import DecisionTreeRegressor

from gainmarket_server.forecasting.trees import Grower, bin_edges, to_bins
from gainmarket_server.mechanism import Family, FitFailedError, model_for

FITTED = 1500
RNG = np.random.default_rng(0)
FEATURES = RNG.normal(size=(3000, 5))
LABELS = np.abs(FEATURES[:, 0]) + FEATURES[:, 1] * (FEATURES[:, 2] > 0) + RNG.normal(size=3000) / 2
SETTINGS = {"max_iter": 25, "learning_rate": 0.2, "max_depth": 3}


def ours(features, labels, classes=0, quantile=None):
    model = model_for(classes, "gradient_boosting", SETTINGS)
    return model.fit_predict(features[:FITTED], labels[:FITTED], features[FITTED:], quantile)


def theirs(kind, features, labels, classes=0, quantile=None):
    model = model_for(classes, "peer", families={"peer": Family.from_estimator(kind(**SETTINGS))})
    return model.fit_predict(features[:FITTED], labels[:FITTED], features[FITTED:], quantile)


def test_bins_keep_rare_values_apart_and_share_the_rest_evenly():
    rare = np.zeros(630)
    rare[:3] = [-1, 5, 7]
    columns = np.array([rare, RNG.exponential(size=630), np.ones(630)])
    bins = to_bins(columns, bin_edges(columns))
    assert bins[0, :4].tolist() == [0, 2, 3, 1]
    assert bins[1, columns[1].argsort()].tolist() == np.repeat(range(63), 10).tolist()
    assert not bins[2].any()


@pytest.mark.parametrize(("depth", "least"), [(1, 1), (4, 20), (8, 5), (8, 400), (3, 2000)])
def test_a_tree_is_the_one_that_an_exact_search_finds(depth, least):
    bins = to_bins(FEATURES.T, bin_edges(FEATURES.T))
    leaves = Grower(bins, depth, least).grow(LABELS).leaves(bins)
    means = np.bincount(leaves, LABELS) / np.bincount(leaves)
    exact = DecisionTreeRegressor(max_depth=depth, min_samples_leaf=least, max_leaf_nodes=31)
    np.testing.assert_allclose(means[leaves], exact.fit(bins.T, LABELS).predict(bins.T))


def test_on_the_same_bins_boosting_predicts_what_scikit_learns_does():
    few = FEATURES.round(1).clip(-2, 2)
    expected = theirs(HistGradientBoostingRegressor, few, LABELS)
    np.testing.assert_allclose(ours(few, LABELS), expected, atol=1e-5)


def test_quantiles_are_as_accurate_as_scikit_learns():
    predictions = ours(FEATURES, LABELS, quantile=0.9)
    peer = theirs(HistGradientBoostingRegressor, FEATURES, LABELS, quantile=0.9)
    losses = [mean_pinball_loss(LABELS[FITTED:], each, alpha=0.9) for each in (predictions, peer)]
    assert losses[0] < 1.03 * losses[1]
    assert np.mean(LABELS[FITTED:] < predictions) == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("cuts", [[2.0], [0.0, 1.5]])
def test_chances_are_as_accurate_as_scikit_learns(cuts):
    codes = np.digitize(LABELS, cuts)
    chances = ours(FEATURES, codes, len(cuts) + 1)
    peer = theirs(HistGradientBoostingClassifier, FEATURES, codes, len(cuts) + 1)
    assert log_loss(codes[FITTED:], chances) < 1.03 * log_loss(codes[FITTED:], peer)


def test_binning_beforehand_changes_no_prediction():
    bins = model_for(0, "gradient_boosting").compact(FEATURES.T, FITTED)
    assert bins.nbytes == FEATURES.size
    np.testing.assert_array_equal(ours(bins.T, LABELS), ours(FEATURES, LABELS))


def test_bytes_that_are_no_bins_are_binned_and_a_missing_column_is_refused():
    pixels = (128 + 30 * FEATURES).clip(0, 255).astype(np.uint8)
    np.testing.assert_array_equal(ours(pixels, LABELS), ours(pixels.astype(float), LABELS))
    with pytest.raises(FitFailedError):
        model_for(0, "gradient_boosting").fit_predict(FEATURES, LABELS, FEATURES[:, 1:])
