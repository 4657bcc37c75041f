"""The one reader of time series tables: bytes, then cells, then columns, then streams."""

from .amounts import read_amounts
from .each_series import BESIDE_TARGET, read_each, rows_by_code
from .frames import column_name, is_laid_out
from .issues import read_issues
from .options import Options
from .reader import read_table
from .reading import Reading
from .steps import ZONE_WAS_STATED, read
from .time_columns import NoTimesError

__all__ = [
    "BESIDE_TARGET", "ZONE_WAS_STATED", "NoTimesError", "Options", "Reading", "column_name",
    "is_laid_out", "read", "read_amounts", "read_each", "read_issues", "read_table",
    "rows_by_code",
]  # fmt: skip
