import numpy as np
import pytest
from sklearn import metrics as oracle

from gainmarket_server.forecasting.metrics import beats_chance
from gainmarket_server.mechanism import Task, metric_for

RNG = np.random.default_rng(0)


def gain(metric, labels, ours, theirs):
    loss, baseline = (metric.losses(labels, p).mean() for p in (ours, theirs))
    return metric.gain(np.array(loss), baseline)


@pytest.mark.parametrize(
    ("name", "quantile", "error"),
    [
        ("rmse", None, oracle.root_mean_squared_error),
        ("mse", None, oracle.mean_squared_error),
        ("mae", None, oracle.mean_absolute_error),
        ("pinball", 0.9, lambda y, p: oracle.mean_pinball_loss(y, p, alpha=0.9)),
    ],
)
def test_relative_gains(name, quantile, error):
    labels, noise, other = RNG.normal(size=(3, 200))
    ours, theirs = labels + noise, labels + 2 * other
    metric = metric_for(Task(labels, 200, ()), name, quantile)
    expected = 1 - error(labels, ours) / error(labels, theirs)
    assert gain(metric, labels, ours, theirs) == pytest.approx(expected)
    assert gain(metric, labels, theirs, ours) == 0


def test_the_papers_normalised_rmse_is_clipped():
    labels = np.tile([0.0, 10], 25)
    metric = metric_for(Task(labels, 50, ()), "nrmse")
    assert gain(metric, labels, labels + 1, labels + 4) == pytest.approx(0.9 - 0.6)
    assert gain(metric, labels, labels + 1, labels + 400) == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("name", "classes", "expected"),
    [("accuracy", 2, 0.5), ("normalized_accuracy", 2, 0.8), ("normalized_accuracy", 4, 2 / 3)],
)
def test_accuracy_from_40_to_90_percent(name, classes, expected):
    labels = np.arange(100) % classes
    ours, theirs = (np.eye(classes)[(labels + (np.arange(100) >= n)) % classes] for n in (90, 40))
    metric = metric_for(Task(labels * 1.0, 100, (), classes=classes), name)
    assert gain(metric, labels, ours, theirs) == pytest.approx(expected)


def test_brier_score():
    labels = np.arange(60) % 3
    theirs = RNG.dirichlet(np.ones(3), 60)
    ours = (theirs + np.eye(3)[labels]) / 2
    metric = metric_for(Task(labels * 1.0, 60, (), classes=3))
    assert metric.losses(labels, ours).mean() == pytest.approx(
        sum(oracle.brier_score_loss(labels == code, ours[:, code]) for code in range(3))
    )
    assert gain(metric, labels, ours, theirs) == pytest.approx(0.75)


def test_chance_is_rarely_beaten_even_when_errors_run_in_streaks():
    streaks = np.repeat(np.random.default_rng(1).normal(size=(2, 2000, 160)), 10, axis=2) ** 2
    assert beats_chance(streaks[0], streaks[1]).mean() < 0.04
    assert beats_chance(streaks[0] / 3, streaks[1]).mean() > 0.95
