"""Real Chronos models, and the blend worked out without the market's code."""

from functools import cache

import numpy as np
import torch
from chronos import BaseChronosPipeline

CHRONOS_2 = "amazon/chronos-2"
BOLT = "amazon/chronos-bolt-small"
LEVELS = [0.1, 0.5, 0.9]


@cache
def pipeline(name):
    return BaseChronosPipeline.from_pretrained(name)


def blended(name, labels, ours):
    """`ours` has a row for each step after the labels, and a column for each of `LEVELS`."""
    ours = np.asarray(ours)
    given = [torch.tensor(labels.to_numpy(), dtype=torch.float32)]
    theirs = pipeline(name).predict_quantiles(given, len(ours), LEVELS)[0][0].numpy()
    return (ours + theirs.reshape(ours.shape)) / 2
