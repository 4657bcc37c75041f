"""A live web page for the role of one key, made from SDK calls alone."""

from .outcomes import Outcomes
from .server import Console

__all__ = ["Console", "Outcomes"]
