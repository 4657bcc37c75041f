"""A buyer's text and categorical features, as columns of 0 and 1."""

from typing import Any

import numpy as np
import pandas as pd

from ._files import column_name
from ._warnings import warn

# Room for the months or the kinds of weather. Each indicator costs the order time and memory.
MOST_PER_FEATURE = 20
MOST_IN_ALL = 100
# Where more cells than this are blank, as in a column of holidays, blank means "none".
_MOST_GAPS = 0.2
# Leaves room for an indicator's number within the longest name allowed.
_LONGEST_STEM = 180


def with_indicators(features: pd.DataFrame) -> pd.DataFrame:
    """Replace each column of categories by one column for each of its commonest values.

    The indicators are numbered, so the categories' names are not sent.
    """
    is_categorical = np.array([has_categories(column) for _, column in features.items()], bool)
    if not is_categorical.any():
        return features
    most = min(MOST_PER_FEATURE, max(1, MOST_IN_ALL // int(is_categorical.sum())))
    names = list(features.columns[~is_categorical])
    columns = [column.array for _, column in features.loc[:, ~is_categorical].items()]
    for name, column in features.loc[:, is_categorical].items():
        indicators = _indicators(column, most)
        if not indicators:
            warn(
                f"The feature {name!r} is left out, since none of its values comes twice. "
                "If it holds numbers, convert it. If not, group its values or drop it."
            )
        stem = column_name(name)[:_LONGEST_STEM]
        names += [f"{stem} #{rank}" for rank in range(1, len(indicators) + 1)]
        columns += indicators
    encoded = pd.DataFrame(dict(enumerate(columns)), index=features.index)
    encoded.attrs = features.attrs
    return encoded.set_axis(pd.Index(names, dtype=object, tupleize_cols=False), axis=1)


def has_categories(column: "pd.Series[Any]") -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return not (column.cat.ordered and column.cat.categories.dtype.kind in "iuf")
    if pd.api.types.infer_dtype(column) not in ("string", "mixed", "mixed-integer"):
        return False
    # Numbers written as text stay numbers, and a stray word among them is a mistake to report.
    present = column.dropna().astype(str)
    numbers = pd.to_numeric(present, errors="coerce").dropna()
    is_flag = numbers.nunique() <= 1 and len(numbers) < len(present)
    return is_flag or 2 * len(numbers) < len(present)


def _indicators(column: "pd.Series[Any]", most: int) -> list[Any]:
    """A value that is too rare for an indicator of its own is 0 in all of them."""
    texts = column.astype(object).where(column.notna(), "").astype(str).str.strip()
    codes, values = pd.factorize(texts, sort=True)
    is_blank = (texts == "").to_numpy()
    counts = np.bincount(codes[~is_blank], minlength=len(values))
    commonest = [code for code in np.argsort(-counts, kind="stable")[:most] if counts[code] > 1]
    if not commonest:
        return []
    # Blanks before the first value and after the last may only be times that it does not cover.
    within = (column.index >= column.index[~is_blank].min()) & (
        column.index <= column.index[~is_blank].max()
    )
    blank_means_none = is_blank[within].mean() > _MOST_GAPS or len(commonest) == 1
    is_gap = is_blank & (not blank_means_none)
    return [np.where(is_gap, np.nan, codes == code) for code in commonest]
