"""Which forecaster each kind of task gets."""

from functools import singledispatch

from .base import Forecaster
from .matrix import MatrixForecaster
from .metrics import Metric
from .models import Model
from .series.forecaster import SeriesForecaster
from .series.task import SeriesTask
from .task import Task


@singledispatch
def forecaster_for(task: Task | SeriesTask, model: Model, metric: Metric) -> Forecaster:
    """Makes the forecaster that is registered for the task's type."""
    raise TypeError(f"A {type(task).__name__} is no task. Make one with Task.from_arrays.")


forecaster_for.register(Task, MatrixForecaster)
forecaster_for.register(SeriesTask, SeriesForecaster)
