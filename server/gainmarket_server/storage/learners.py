"""The price learner's state, and how many orders each account has fed it lately."""

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray
from sqlalchemy import Connection

from . import bulk
from .schema import learners

_LEARNER = learners.c.signature == sa.bindparam("key")
_STATE = sa.select(learners.c.state).where(_LEARNER)
_SAVE = """
    INSERT INTO learners (signature, state) {rows}
    ON CONFLICT (signature) DO UPDATE SET state = excluded.state
"""
_COUNT_ORDER = """
    INSERT INTO influence (account_id, period, orders) {rows}
    ON CONFLICT (account_id) DO UPDATE SET period = excluded.period,
        orders = CASE WHEN influence.period = excluded.period THEN influence.orders + 1 ELSE 1 END
    RETURNING orders
"""


def load(connection: Connection, signature: str) -> NDArray[np.float64] | None:
    state = connection.scalar(_STATE, {"key": signature})
    return None if state is None else np.frombuffer(state, "<f8")


def save(connection: Connection, signature: str, state: NDArray[np.float64]) -> None:
    bulk.execute(connection, _SAVE, [(signature, state.astype("<f8").tobytes())])


def count_order(connection: Connection, account_id: int, period: int) -> int:
    """Count one more order, and return how many the account placed earlier in this period."""
    (row,) = bulk.execute(connection, _COUNT_ORDER, [(account_id, period, 1)])
    return int(row.orders) - 1
