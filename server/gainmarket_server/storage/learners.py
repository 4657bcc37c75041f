"""The price learner's state, and how many orders each account has fed it lately."""

from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray
from sqlalchemy import Connection

from .schema import influence, learners
from .upsert import upsert

_LEARNER = learners.c.signature == sa.bindparam("key")
_ACCOUNT = influence.c.account_id == sa.bindparam("key")
_STATE = sa.select(learners.c.state).where(_LEARNER)
_INFLUENCE = influence.select().where(_ACCOUNT)
_SET_INFLUENCE = influence.update().where(_ACCOUNT)


def load(connection: Connection, signature: str) -> NDArray[np.float64] | None:
    state = connection.scalar(_STATE, {"key": signature})
    return None if state is None else np.frombuffer(state, "<f8")


def save(connection: Connection, signature: str, state: NDArray[np.float64]) -> None:
    upsert(connection, learners, {"signature": signature, "state": state.astype("<f8").tobytes()})


def count_order(connection: Connection, account_id: int, period: int) -> int:
    """Count one more order, and return how many the account placed earlier in this period."""
    row: Any = connection.execute(_INFLUENCE, {"key": account_id}).first()
    earlier: int = row.orders if row and row.period == period else 0
    values = {"period": period, "orders": earlier + 1}
    if row:
        connection.execute(_SET_INFLUENCE, {"key": account_id, **values})
    else:
        connection.execute(influence.insert(), {"account_id": account_id, **values})
    return earlier
