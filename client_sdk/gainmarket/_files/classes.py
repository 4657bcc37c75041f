"""Read value columns that hold the names of classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .kinds import is_description
from .numbers import gap_marks
from .spelling import is_number
from .table import Column

# Rain can be "none", "light" or "heavy", and a state "ND".
_ALSO_NAMES = {"none", "nil", "nd", "n/e", "***", "****"}


def read_classes(
    column: Column, missing_values: Sequence[str | float]
) -> tuple[NDArray[np.float64], list[str]] | None:
    """Each row's position in a sorted list of names, or `None` if the column holds numbers."""
    codes, texts = pd.factorize(np.where(pd.isna(column.cells), "", column.texts()))
    usual_gaps = gap_marks(missing_values)
    counts = np.bincount(codes) * [text.casefold() not in usual_gaps for text in texts]
    number_count = np.sum(counts * [is_number(text) for text in texts])
    # A stray word among numbers is a mistake to report, and no class.
    if 2 * number_count >= counts.sum() and not is_description(column, usual_gaps):
        return None
    gaps = gap_marks(missing_values, except_for=_ALSO_NAMES)
    names = sorted(text for text in texts if text.casefold() not in gaps)
    positions = pd.Index(names).get_indexer(pd.Index(texts))[codes]
    return np.where(positions < 0, np.nan, positions), names


def as_categories(positions: "pd.Series[float]", names: list[str]) -> "pd.Series[Any]":
    return positions.map(dict(enumerate(names))).astype("category")
