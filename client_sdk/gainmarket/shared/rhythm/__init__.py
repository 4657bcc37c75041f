"""Finds the rhythm of the labels' times, and continues it over a horizon."""

from .horizon import TOMORROW, Horizon, times_ahead

__all__ = ["TOMORROW", "Horizon", "times_ahead"]
