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
from ...mechanism.division.games import RefitGame, SummedGame, weighted_parts
from ...mechanism.division.histories import Histories
from ...settings import MechanismSettings
from ...storage.packing import pack, unpack
from ..rules import DIVISION_SETTINGS

_FORMAT = 3

_RunnerFor = Callable[[Model | None, int], Runner]

Holding = tuple[int, int]
"""A stream's id and its account's."""


@dataclass(frozen=True)
class Snapshot:
    """All that a division needs.

    Attributes:
        holdings: The identical streams behind each player.
        is_counted: Whether the sale counted each player's first stream as having entered.
    """

    sale: mechanism.Sale
    holdings: Sequence[Sequence[Holding]]
    settings: MechanismSettings
    is_counted: bool = True


def encode_snapshot(snapshot: Snapshot) -> bytes:
    sale = snapshot.sale
    # The weighted rule's samples are standardised, and need no more precision.
    sample_type = np.float32 if snapshot.settings.division == "weighted" else np.float64
    arrays = {"samples": np.concatenate([np.empty(0), *sale.samples]).astype(sample_type)}
    if histories := sale.histories:
        arrays["histories"] = histories.values.astype(np.float32)
        arrays["blurs"] = histories.blurs
    games = []
    for number, (game, weight) in enumerate(weighted_parts(sale.game)):
        description, matrices = _encode_game(game)
        games.append({**description, "weight": weight})
        arrays |= {f"{number}/{name}": matrix for name, matrix in matrices.items()}
    header = {
        "format": _FORMAT,
        "holdings": snapshot.holdings,
        "settings": snapshot.settings.model_dump(mode="json", include=DIVISION_SETTINGS),
        "seed": sale.seed,
        "sample_sizes": [len(sample) for sample in sale.samples],
        "games": games,
        "season": histories.season if histories else None,
    }
    return pack({"header": np.bytes_(json.dumps(header)), **arrays})


def decode_snapshot(blob: bytes, models: Mapping[str, Family], runner_for: _RunnerFor) -> Snapshot:
    """`runner_for` is given a game's model, if it refits one, and its size in cells."""
    arrays = unpack(blob)
    header = json.loads(arrays.pop("header").item())
    samples = arrays.pop("samples").astype(float)
    if header["format"] > _FORMAT:
        raise mechanism.ArgumentError(
            "snapshot", "A newer version queued this division. Upgrade gainmarket."
        )
    if header["format"] == 1:
        # One game, described in the header itself.
        header["games"] = [{**header, "weight": 1.0}]
        arrays = {f"0/{name}": matrix for name, matrix in arrays.items()}
    games = []
    for number, description in enumerate(header["games"]):
        prefix = f"{number}/"
        matrices = {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
        games.append(_decode_game(description, matrices, models, runner_for))
    weights = np.array([description["weight"] for description in header["games"]])
    holdings = [[(stream, account) for stream, account in group] for group in header["holdings"]]
    histories = None
    if "histories" in arrays:
        histories = Histories(arrays["histories"].astype(float), arrays["blurs"], header["season"])
    sale = mechanism.Sale(
        games[0] if len(games) == 1 else SummedGame(games, weights),
        [samples[rows] for rows in consecutive(header["sample_sizes"])],
        [frozenset(account for _, account in group) for group in holdings],
        header["seed"],
        histories,
    )
    return Snapshot(sale, holdings, MechanismSettings(**header["settings"]), header["format"] >= 3)


def _encode_game(game: mechanism.Game) -> tuple[dict[str, Any], dict[str, Any]]:
    """Its description, and its matrices."""
    assert isinstance(game, LeastSquaresGame | RefitGame)
    description: dict[str, Any] = {
        "widths": [len(block) for block in game.blocks],
        "metric": vars(game.metric),
    }
    names = ("training", "held_out", "penalties")
    if isinstance(game, RefitGame):
        description["model"] = [game.model.classes, game.model.name, game.model.parameters]
        names = ("labels", "baseline", "columns")
    return description, {name: getattr(game, name) for name in names}


def _decode_game(
    description: Mapping[str, Any],
    matrices: Mapping[str, Any],
    models: Mapping[str, Family],
    runner_for: _RunnerFor,
) -> mechanism.Game:
    blocks = consecutive(description["widths"])
    metric = mechanism.Metric(**description["metric"])
    if "model" not in description:
        return LeastSquaresGame(**matrices, blocks=blocks, metric=metric, run=runner_for(None, 0))
    classes, name, parameters = description["model"]
    model = mechanism.model_for(classes, name, parameters, models)
    run = runner_for(model, matrices["baseline"].size + matrices["columns"].size)
    return RefitGame(**matrices, blocks=blocks, model=model, metric=metric, run=run)
