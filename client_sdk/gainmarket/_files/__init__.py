"""The one reader of time series files: bytes, then cells, then columns, then streams."""

from .reader import read_table

__all__ = ["read_table"]
