"""What is left for the sellers' columns to explain, once the baseline is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

from .arrays import Floats, Ints


@dataclass(frozen=True)
class ResidualProblem:
    """A least-squares problem that any subset of the streams can be fitted to, without the rows.

    Attributes:
        training, held_out: Mean products of [sellers' columns, labels], less the baseline's fit to
            each. `held_out` includes the noise.
        blocks: Each player's columns.
        rows: The number of training rows.
        penalty_factors: Each column's ridge penalty, relative to the usual one.
        least_penalty: The penalty that the fit would give a stream that had all the weight.
        noise_penalties: The variance that noise adds to each column on the training rows.
    """

    training: Floats
    held_out: Floats
    blocks: Sequence[Ints]
    rows: int
    penalty_factors: Floats
    least_penalty: float
    noise_penalties: Floats
