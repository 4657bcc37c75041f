"""Demand follows `strong` and `weak` an hour later. `idle` is noise."""

import numpy as np
import pandas as pd

_rng = np.random.default_rng(0)
_index = pd.date_range("2024-01-01", periods=324, freq="h", tz="Europe/Berlin")

STREAMS = pd.DataFrame(_rng.normal(size=(len(_index), 3)), _index, ["strong", "weak", "idle"])
_signal = (3 * STREAMS.strong + 2 * STREAMS.weak).shift(1, fill_value=0)
TRUTH = (50 + _signal + _rng.normal(size=len(_index))).rename("demand")
LABELS = TRUTH.iloc[:-24]
TIMES = _index[-24:]
CLASSES = (LABELS > 50).map({True: "busy", False: "quiet"})
