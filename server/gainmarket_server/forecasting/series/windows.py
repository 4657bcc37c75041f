"""Rolling windows: each is predicted by a model fitted only on labels that came before it."""

import numpy as np

from ..arrays import spans
from ..refit import Window
from .baseline import Baseline


def rolling_windows(baseline: Baseline, count: int) -> list[Window]:
    """The labelled rows after the training rows, in `count` runs."""
    group = baseline.group
    rows = group.rows[: group.labelled]
    first = int(np.searchsorted(rows, baseline.training))
    windows = []
    for run in spans(len(rows) - first, count):
        start = first + run.start
        # The window's first forecast would be made before the labels just ahead of it were known.
        fitted = int(np.searchsorted(rows, rows[start] - group.oldest, side="right"))
        windows.append(Window(max(fitted, start // 2), slice(start, first + run.stop)))
    return windows
