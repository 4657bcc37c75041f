"""A server of a release, by default the first, to measure beside today's with today's SDK."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from support.releases import RELEASES, extract_release, python_path

from .markets import Data, Served, served

RELEASE = RELEASES[0][:7]


@contextmanager
def served_by_release(
    data: Data | None = None, commit: str = RELEASES[0], **settings: Any
) -> Iterator[Served]:
    """Like `served`. Its orders can use only the options that the release had."""
    with tempfile.TemporaryDirectory() as folder:
        extract_release(commit, folder)
        with served(data, env={"PYTHONPATH": python_path(folder)}, **settings) as market:
            yield market
