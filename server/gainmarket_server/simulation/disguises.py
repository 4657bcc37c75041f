"""The ways in which a seller can derive twenty copies from streams that it already sells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from ..forecasting.arrays import Floats

# One for each copy, in an order that gives even the first few a wide range.
_POWERS = np.geomspace(0.25, 3, 20)[np.argsort(np.arange(20) % 7)]


@dataclass(frozen=True)
class Copy:
    """One copy in the making.

    Attributes:
        second: Another stream of the same seller's.
        number: From 0 to 19, so that no two copies are made alike.
    """

    values: Floats
    second: Floats
    number: int
    rng: np.random.Generator


_Step = Callable[[Copy], Floats]


@dataclass(frozen=True)
class Disguise:
    """Steps that are applied in turn, and the copy's own blur if it is not the market's default."""

    steps: tuple[_Step, ...] = ()
    blur: float | None = None

    def copies(
        self, values: Floats, second: Floats, count: int, rng: np.random.Generator
    ) -> list[Floats]:
        """The first few of the twenty. `second` is another stream of the same seller's."""
        return [self.apply(Copy(values, second, number, rng)) for number in range(count)]

    def apply(self, copy: Copy) -> Floats:
        for step in self.steps:
            copy = replace(copy, values=step(copy))
        return copy.values

    @property
    def needs_second(self) -> bool:
        return _mixed in self.steps


def _rescaled(copy: Copy) -> Floats:
    return copy.values * (copy.number - 2.5) + copy.number


def _noisy(copy: Copy, *, size: float, memory: float = 0) -> Floats:
    draws = copy.rng.standard_normal(len(copy.values))
    noise: Floats = lfilter([np.sqrt(1 - memory**2)], [1, -memory], draws)
    return copy.values + size * float(np.nanstd(copy.values)) * noise


def _noise(size: float, memory: float = 0) -> _Step:
    return partial(_noisy, size=size, memory=memory)


def _shifted(copy: Copy, *, step: int = 1) -> Floats:
    return pd.Series(copy.values).shift(step * (copy.number + 1)).to_numpy()


def _transformed(copy: Copy) -> Floats:
    raised: Floats = copy.values - np.nanmin(copy.values)
    if copy.number == 1:
        return np.asarray(pd.Series(copy.values).rank(), np.float64)
    return np.log1p(raised) if copy.number == 0 else raised ** float(_POWERS[copy.number])


def _averaged(copy: Copy) -> Floats:
    return pd.Series(copy.values).rolling(copy.number + 2).mean().to_numpy()


def _smoothed(copy: Copy) -> Floats:
    return pd.Series(copy.values).ewm(alpha=0.6 * 0.84**copy.number).mean().to_numpy()


def _differenced(copy: Copy) -> Floats:
    lag = (1, 24, 168, *range(2, 19))[copy.number]
    return np.asarray(pd.Series(copy.values).diff(lag), np.float64)


def _rounded(copy: Copy) -> Floats:
    width = (1 + copy.number % 7 * 0.25) * (0.5 + copy.number / 40) * np.nanstd(copy.values)
    rounded: Floats = width * np.round(copy.values / width + copy.rng.random())
    return rounded


def _binned(copy: Copy) -> Floats:
    """Into two to six bins, at random quantiles."""
    edges = np.nanquantile(copy.values, np.sort(copy.rng.uniform(0.1, 0.9, 1 + copy.number % 5)))
    bins: Floats = edges.searchsorted(copy.values).astype(np.float64)
    return np.where(np.isnan(copy.values), np.nan, bins)


def _clipped(copy: Copy) -> Floats:
    low = copy.rng.uniform(0, 0.6)
    clipped: Floats = copy.values.clip(*np.nanquantile(copy.values, [low, low + 0.4]))
    return clipped


def _thinned(copy: Copy) -> Floats:
    """A tenth to a half of the values are left out, but none of the latest."""
    is_dropped = copy.rng.random(len(copy.values)) < 0.1 + 0.1 * (copy.number % 5)
    is_dropped[-48:] = False
    return np.where(is_dropped, np.nan, copy.values)


def _late(copy: Copy) -> Floats:
    rows = np.arange(len(copy.values))
    return np.where(rows < copy.rng.uniform(0.1, 0.5) * len(rows), np.nan, copy.values)


def _coarser(copy: Copy) -> Floats:
    """Means of two to six rows, the last of which ends with the stream."""
    pace = 2 + copy.number % 5
    means = pd.Series(copy.values).rolling(pace).mean().to_numpy()
    return np.where((len(means) - 2 - np.arange(len(means))) % pace, np.nan, means)


def _deseasoned(copy: Copy) -> Floats:
    """Less some of its mean for each hour of the week, if the rows are hours."""
    values = pd.Series(copy.values)
    usual = values.groupby(values.index % 168).transform("mean")
    return (values - copy.rng.uniform(0.3, 1) * usual).to_numpy()


def _mixed(copy: Copy) -> Floats:
    part = copy.rng.uniform(0.25, 0.75)
    one, other = (values / np.nanstd(values) for values in (copy.values, copy.second))
    mixed: Floats = part * one + (1 - part) * other
    return mixed


def _of(*steps: _Step, blur: float | None = None) -> Disguise:
    return Disguise(steps, blur)


DISGUISES = {
    "exact": _of(),
    "rescaled": _of(_rescaled),
    **{f"noise {size}": _of(_noise(size)) for size in (0.05, 0.15, 0.3, 1)},
    "coloured noise 0.3": _of(_noise(0.3, memory=0.9)),
    "shifted by steps": _of(_shifted),
    "shifted by 24 steps": _of(partial(_shifted, step=24)),
    "shifted with noise 0.3": _of(_shifted, _noise(0.3)),
    "monotone": _of(_transformed),
    "monotone with noise 0.15": _of(_transformed, _noise(0.15)),
    "moving averages": _of(_averaged),
    **{f"moving averages with noise {s}": _of(_averaged, _noise(s)) for s in (0.05, 0.15, 0.5)},
    "moving averages with coloured noise 0.15": _of(_averaged, _noise(0.15, memory=0.9)),
    "smoothed with noise 0.1": _of(_smoothed, _noise(0.1)),
    "differences with noise 0.3": _of(_differenced, _noise(0.3)),
    "deseasoned, averaged, noise 0.15": _of(_deseasoned, _averaged, _noise(0.15)),
    "deseasoned with noise 0.1": _of(_deseasoned, _noise(0.1)),
    "rounded": _of(_rounded),
    "binned": _of(_binned),
    "clipped with noise 0.1": _of(_clipped, _noise(0.1)),
    "thinned with noise 0.1": _of(_noise(0.1), _thinned),
    "started late with noise 0.1": _of(_noise(0.1), _late),
    "coarser with noise 0.1": _of(_noise(0.1), _coarser),
    "blur 0": _of(blur=0),
    "blur 3": _of(blur=3),
    "noise 0.15, blur 0": _of(_noise(0.15), blur=0),
    "mixtures": _of(_mixed),
    "mixtures with noise 0.15": _of(_mixed, _noise(0.15)),
    "averaged mixtures with noise 0.1": _of(_mixed, _averaged, _noise(0.1)),
    "monotone, averaged, noise 0.1": _of(_transformed, _averaged, _noise(0.1)),
    "averaged, rounded, thinned": _of(_averaged, _rounded, _thinned),
}
