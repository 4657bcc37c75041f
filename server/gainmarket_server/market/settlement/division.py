"""A division's result, which can be stored and used for every order that shares one fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from ...mechanism import Shares
from .snapshot import Holding

_ARRAYS = ("paid", "errors", "withheld")


@dataclass(frozen=True)
class Division:
    """Each player's share, with what `Snapshot` says of who holds it and of the fee."""

    shares: Shares
    holdings: Sequence[Sequence[Holding]]
    fee: Decimal
    is_counted: bool = True

    def to_json(self) -> dict[str, Any]:
        return {
            **{name: getattr(self.shares, name).tolist() for name in _ARRAYS},
            "copies": sorted(map(int, self.shares.copies)),
            "holdings": self.holdings,
            "fee": str(self.fee),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Division":
        paid, errors, withheld = (np.array(stored[name]) for name in _ARRAYS)
        shares = Shares(paid, errors, withheld, copies=frozenset(stored["copies"]))
        return cls(shares, stored["holdings"], Decimal(stored["fee"]))
