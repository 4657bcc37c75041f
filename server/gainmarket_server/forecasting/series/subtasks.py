"""A task for only some of another's times to predict."""

from collections.abc import Sequence
from dataclasses import replace

from ..arrays import Ints
from .task import SeriesStream, SeriesTask


def with_steps(task: SeriesTask, places: Ints) -> SeriesTask:
    """Keep the rows to predict at these places, which may repeat. Each reads what it read."""
    # Streams are worked on together only if they share one array of staleness.
    taken: dict[int, Ints] = {}

    def as_stale(streams: Sequence[SeriesStream]) -> list[SeriesStream]:
        for stream in streams:
            if id(stream.staleness) not in taken:
                taken[id(stream.staleness)] = stream.staleness[places]
        return [replace(stream, staleness=taken[id(stream.staleness)]) for stream in streams]

    return replace(
        task,
        wanted=task.wanted[places],
        ages=task.ages[places],
        streams=as_stale(task.streams),
        own=as_stale(task.own),
    )
