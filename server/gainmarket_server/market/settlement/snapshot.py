"""A sale as it waits in the queue: its data and its terms, safe from any later change.

Queued snapshots outlive releases. A change to this layout needs a new `_FORMAT`, and
`decode_snapshot` must go on reading the old ones.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import mechanism
from ...forecasting.arrays import consecutive
from ...mechanism import Family, LeastSquaresGame, Model, Runner
from ...mechanism.division.games import RefitGame
from ...settings import MechanismSettings
from ...storage.packing import pack, unpack
from ..rules import DIVISION_SETTINGS

_FORMAT = 1

Holding = tuple[int, int]
"""A stream's id and its account's."""


@dataclass(frozen=True)
class Snapshot:
    """All that a division needs. `holdings` lists the identical streams behind each player."""

    sale: mechanism.Sale
    holdings: Sequence[Sequence[Holding]]
    settings: MechanismSettings


def encode_snapshot(snapshot: Snapshot) -> bytes:
    sale = snapshot.sale
    game = sale.game
    assert isinstance(game, LeastSquaresGame | RefitGame)
    # The weighted rule's samples are standardised, and need no more precision.
    sample_type = np.float32 if snapshot.settings.division == "weighted" else np.float64
    header: dict[str, Any] = {
        "format": _FORMAT,
        "holdings": snapshot.holdings,
        "settings": snapshot.settings.model_dump(mode="json", include=DIVISION_SETTINGS),
        "seed": sale.seed,
        "widths": [len(block) for block in game.blocks],
        "sample_sizes": [len(sample) for sample in sale.samples],
        "metric": vars(game.metric),
    }
    if isinstance(game, RefitGame):
        header["model"] = [game.model.classes, game.model.name, game.model.parameters]
        arrays = {"labels": game.labels, "baseline": game.baseline, "columns": game.columns}
    else:
        arrays = {"training": game.training, "held_out": game.held_out, "penalties": game.penalties}
    samples = np.concatenate([np.empty(0), *sale.samples]).astype(sample_type)
    return pack({"header": np.bytes_(json.dumps(header)), "samples": samples, **arrays})


def decode_snapshot(
    blob: bytes, models: Mapping[str, Family], runner_for: Callable[[Model | None, int], Runner]
) -> Snapshot:
    """`runner_for` is given the game's model, if it refits one, and its size in cells."""
    arrays = unpack(blob)
    header = json.loads(arrays.pop("header").item())
    samples = arrays.pop("samples").astype(float)
    if header["format"] != _FORMAT:
        raise mechanism.ArgumentError(
            "snapshot", "A newer version queued this division. Upgrade gainmarket."
        )
    blocks = consecutive(header["widths"])
    metric = mechanism.Metric(**header["metric"])
    game: mechanism.Game
    if "model" in header:
        classes, name, parameters = header["model"]
        model = mechanism.model_for(classes, name, parameters, models)
        run = runner_for(model, arrays["baseline"].size + arrays["columns"].size)
        game = RefitGame(**arrays, blocks=blocks, model=model, metric=metric, run=run)
    else:
        game = LeastSquaresGame(**arrays, blocks=blocks, metric=metric, run=runner_for(None, 0))
    holdings = [[(stream, account) for stream, account in group] for group in header["holdings"]]
    sale = mechanism.Sale(
        game,
        [samples[rows] for rows in consecutive(header["sample_sizes"])],
        [frozenset(account for _, account in group) for group in holdings],
        header["seed"],
    )
    return Snapshot(sale, holdings, MechanismSettings(**header["settings"]))
