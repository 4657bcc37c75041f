"""A Chronos model of any family. Only loading one imports torch."""

import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from gainmarket.errors import InvalidInputError

from ..forecasting.arrays import Floats
from ..forecasting.pretrained.quantiles import Quantiles
from ..forecasting.pretrained.query import Query
from ..logs import describe, log
from .scheduler import CHECK_SECONDS

# For the first family, which draws samples and so has no levels of its own.
_DECILES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
# A processor gains little from more in one call, and other orders wait for it.
_SERIES_A_CALL = {"cpu": 8, "mps": 32, "cuda": 64}
_TRIAL = Query(np.sin(np.arange(64.0)), np.empty((0, 65)), steps=1)


class Chronos:
    """Loads the model and tries it, or raises `InvalidInputError`.

    Args:
        name: On the Hugging Face hub, or a folder.

    Attributes:
        reads_covariates: Whether it reads any series but the labels.
        series_a_call: How many series it takes at once, counting each covariate as one.
    """

    def __init__(self, name: str) -> None:
        source = _source(name)
        try:
            self._torch = import_module("torch")
            loader = import_module("chronos").BaseChronosPipeline
        except ImportError as error:
            raise InvalidInputError(
                f"A pretrained model needs torch and chronos-forecasting ({error}). "
                "Install gainmarket's `pretrained` extra.",
                field="pretrained",
            ) from None
        if not sys.stderr.isatty():
            import_module("transformers.utils.logging").disable_progress_bar()
        self._device = _best_device(self._torch)
        self.series_a_call = _SERIES_A_CALL[self._device]
        self._lock = threading.Lock()
        try:
            self._pipeline = loader.from_pretrained(
                source, device_map=self._device, trust_remote_code=False
            )
            # The families that can mix series are those that can read covariates.
            self.reads_covariates = "cross_learning" in signature(self._pipeline.predict).parameters
            self._draws_samples = self._pipeline.forecast_type.value == "samples"
            self._levels = list(getattr(self._pipeline, "quantiles", _DECILES))
            if not np.isfinite(self._predict([_TRIAL])[0]).all():
                raise ValueError("Its forecasts are not numbers")
        except Exception as error:
            cause = str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
            raise _not_loaded(name, cause) from None
        log.info("pretrained model loaded", model=name, device=self._device)

    def forecast(
        self, queries: Sequence[Query], checkpoint: Callable[[], None]
    ) -> list[Quantiles | None]:
        """Forecast each query by itself, as far as the model reaches. `None` is a failure.

        Queries share calls, so they must all be one buyer's.
        """
        queries = [self._as_readable(query) for query in queries]
        alike = defaultdict(list)
        for number, query in enumerate(queries):
            alike[len(query.covariates), query.steps].append(number)
        forecasts: dict[int, Quantiles] = {}
        for (covariates, _), numbers in alike.items():
            # Samples would depend on what else is in the call.
            room = 1 if self._draws_samples else max(1, self.series_a_call // (1 + covariates))
            for start in range(0, len(numbers), room):
                some = numbers[start : start + room]
                results = self._in_turn([queries[number] for number in some], checkpoint)
                for number, values in zip(some, results, strict=False):
                    if np.isfinite(values).all():
                        forecasts[number] = Quantiles(np.array(self._levels), np.sort(values))
        return [forecasts.get(number) for number in range(len(queries))]

    def _as_readable(self, query: Query) -> Query:
        # Further ahead it would feed on its own forecasts, which is slow and poor.
        steps = min(query.steps, self._pipeline.model_prediction_length)
        covariates = query.covariates[: None if self.reads_covariates else 0]
        return Query(query.labels, covariates[:, : len(query.labels) + steps], steps)

    def _in_turn(self, queries: Sequence[Query], checkpoint: Callable[[], None]) -> list[Floats]:
        """One call at a time, since each takes every core. A failure gives no results."""
        checkpoint()
        while not self._lock.acquire(timeout=CHECK_SECONDS):
            checkpoint()
        try:
            return self._predict(queries)
        except Exception as error:
            log.error("pretrained model failed", **describe(error))
            return []
        finally:
            self._lock.release()

    def _predict(self, queries: Sequence[Query]) -> list[Floats]:
        """(steps, levels) for each of some queries that have one shape."""
        # The model works in 32 bits, which would lose small changes in large labels.
        moments = [_moments(query.labels) for query in queries]
        inputs = list(map(self._input, queries))
        options = {"cross_learning": False} if self.reads_covariates else {}
        with self._torch.random.fork_rng(enabled=self._draws_samples):
            if self._draws_samples:
                self._torch.manual_seed(0)
            outputs, _ = self._pipeline.predict_quantiles(
                inputs, queries[0].steps, quantile_levels=self._levels, **options
            )
        return [
            mean + deviation * output.numpy().astype(np.float64).reshape(-1, len(self._levels))
            for output, (mean, deviation) in zip(outputs, moments, strict=True)
        ]

    def _input(self, query: Query) -> Any:
        labels = self._torch.from_numpy(_standardised(query.labels))
        if not self.reads_covariates:
            return labels
        known = len(labels)
        covariates = {str(n): _standardised(each) for n, each in enumerate(query.covariates)}
        return {
            "target": labels,
            "past_covariates": {name: each[:known] for name, each in covariates.items()},
            "future_covariates": {name: each[known:] for name, each in covariates.items()},
        }


def _source(name: str) -> str:
    """What can only be a path is never looked for on the hub."""
    folder = Path(name).expanduser()
    if folder.is_dir():
        return str(folder)
    if folder.is_absolute() or folder.exists() or name.startswith("."):
        raise _not_loaded(name, "There is no such folder")
    return name


def _not_loaded(name: str, cause: str) -> InvalidInputError:
    return InvalidInputError(
        f"The pretrained model {name!r} cannot be loaded. {cause}. Name a Chronos model on the "
        "Hugging Face hub, such as amazon/chronos-2, or a folder that holds one.",
        field="pretrained",
    )


def _best_device(torch: Any) -> str:
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else "cpu"


def _moments(values: Floats) -> tuple[float, float]:
    known = values[~np.isnan(values)]
    return (float(known.mean()), float(known.std()) or 1.0) if len(known) else (0.0, 1.0)


def _standardised(values: Floats) -> Any:
    mean, deviation = _moments(values)
    return ((values - mean) / deviation).astype(np.float32)
