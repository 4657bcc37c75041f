"""A pretrained model's part in an order. The tariff is settled without it.

A quote only says what to ask the model, and may be made in a worker process. The server's own
process holds the one copy of the model, and asks it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice

from ...runtime.chronos import Chronos
from .quote import Delivery

_FAILED = (
    "The market's pretrained model failed on this order, so these are its ordinary forecasts. "
    "If that goes on, tell the operator."
)


class Blender:
    """Finishes deliveries. Until it is loaded, it has no model."""

    def __init__(self, name: str | None) -> None:
        self._name = name
        self._model: Chronos | None = None

    @property
    def series_at_once(self) -> int:
        """How many of a batch's deliveries are worth finishing together."""
        return self._model.series_a_call if self._model else 1

    def load(self) -> None:
        if self._name:
            self._model = Chronos(self._name)

    def finish(
        self, deliveries: Sequence[Delivery], checkpoint: Callable[[], None]
    ) -> list[Delivery]:
        """Blend each that still needs it. They share calls, so they must all be one buyer's."""
        model = self._model
        if model is None:
            return list(deliveries)
        asked = [
            each.blend.queries(reads_covariates=model.reads_covariates) if each.blend else []
            for each in deliveries
        ]
        answers = iter(model.forecast([query for its in asked for query in its], checkpoint))
        finished = []
        for delivery, queries in zip(deliveries, asked, strict=True):
            forecasts = list(filter(None, islice(answers, len(queries))))
            if blend := delivery.blend:
                # An update starts from the note of its fit, which may have failed.
                note = delivery.note.removesuffix(_FAILED).strip()
                forecast = delivery.forecast
                if len(forecasts) == len(queries):
                    forecast = replace(forecast, **vars(blend.predictions(*forecasts)))
                else:
                    note = f"{note} {_FAILED}".strip()
                delivery = replace(delivery, forecast=forecast, note=note, blend=None)
            finished.append(delivery)
        return finished
