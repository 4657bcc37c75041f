"""The manual's rule for paying on outcomes, as part of the model in `support.books`."""

import math

import pandas as pd

from .data import rmse

OUTCOME_WAIT = pd.Timedelta("2h")


def period_problems(request, orders, listed, came, seen):
    """How a subscription's periods break the rule. `came` is all that its witness has reported."""
    frames = {order.Index: listed.forecasts[order.Index] for order in orders}
    billable = [order for order in orders if not _is_baseline(frames[order.Index])]
    periods = listed.periods.get(request.id, [])
    if sum(period.forecasts for period in periods) != len(billable):
        yield f"its periods do not add up to its {len(billable)} billable forecasts"
    if sum(period.payment for period in periods) != sum(order.payment for order in orders):
        yield "its periods and its orders paid different sums"
    for period in periods:
        its = [order for order in billable if period.start <= order.time < period.end]
        if len(its) != period.forecasts:
            yield f"a period has {len(its)} forecasts: {period}"
            continue
        frame = pd.concat(frames[order.Index] for order in its)
        found = [*_hold_problems(request, period, its)]
        has_reported = frame.index.max() <= came.index[-1]
        if period.settled:
            if not has_reported and listed.now < period.end + OUTCOME_WAIT:
                found.append("did not wait for its outcomes")
            missed = [order for order in its if _is_missed(order, frames[order.Index], came)]
            scored = [frames[order.Index] for order in its if order not in missed]
            found += _bill_problems(period, its, missed, _gain(scored, came))
            seen[_kind(period, missed)] += 1
        else:
            is_over = period.end <= listed.now or request.cancelled_at <= listed.now
            if is_over and has_reported:
                found.append("is still open, though it is over and its witness has reported")
            if period.payment:
                found.append("has paid before it is settled")
            seen["open period"] += 1
        yield from (f"a period {problem}: {period}" for problem in found)


def _is_baseline(frame):
    return (frame.prediction == frame.baseline).all()


def _is_missed(order, frame, came):
    """A rate above the price, which only a floor gives, needs every outcome."""
    has_come = frame.index.isin(came.index)
    is_above_price = float(order.payment) > float(order.price) * order.gain + 1e-6
    return not (has_come.all() if is_above_price else has_come.any())


def _gain(frames, came):
    """Over all the predictions whose outcomes came, or `None` if none did."""
    if not frames:
        return None
    frame = pd.concat(frames)
    scored = frame[frame.index.isin(came.index)]
    outcomes = came[scored.index]
    return max(0, 1 - rmse(scored.prediction, outcomes) / rmse(scored.baseline, outcomes))


def _hold_problems(request, period, orders):
    """The bid and the caps limit what is held."""
    limits = [sum(order.bid for order in orders)]
    if (cap := request.terms["max_spend"]) is not None:
        limits.append(cap * len(orders))
    if (cap := request.terms["max_daily_spend"]) is not None:
        limits.append(cap * len({order.time.date() for order in orders}))
    if not 0 < period.quoted <= period.most <= min(limits):
        yield f"may hold {min(limits)} at most"


def _bill_problems(period, orders, missed, gain):
    """`missed` are the orders without their outcomes, which cost their ordinary payment."""
    if period.payment != sum(order.payment for order in orders):
        yield "is not the sum of its orders' payments"
    if gain is None:
        if period.payment != period.quoted or not math.isnan(period.gain):
            yield "had no outcomes, so it should cost what was quoted"
        return
    if not math.isclose(period.gain, gain, abs_tol=1e-9):
        yield f"had a gain of {gain}"
    # A rate is the ordinary payment over the promised gain, which a missed order still shows.
    rates = float(period.most) - sum(float(order.payment) / order.gain for order in missed)
    due = rates * gain + sum(float(order.payment) for order in missed)
    # Each order's bill is rounded to a millionth, but no gain is exactly free.
    if abs(float(period.payment) - due) > (1e-6 * len(orders) if gain else 1e-9):
        yield f"should cost {due:.6f}"


def _kind(period, missed):
    if missed:
        return f"period with {'no' if len(missed) == period.forecasts else 'some'} outcomes"
    return f"period with {'a' if period.gain else 'no'} gain"
