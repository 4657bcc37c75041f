"""Finds the rhythm of the labels' times, and continues it over a horizon."""

from .horizon import Horizon, times_ahead

__all__ = ["Horizon", "times_ahead"]
