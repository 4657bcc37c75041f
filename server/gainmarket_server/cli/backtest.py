"""`gainmarket buyer backtest` and `gainmarket buyer price`."""

import warnings
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gainmarket
from gainmarket import FailedSeriesWarning
from gainmarket.shared.options import TrialOptions

from .buy_many import remark_by_name
from .connection import Connection
from .failures import ExitCode
from .flag_wording import with_order_flags
from .json_output import print_json
from .many_flags import ManyOrderFlags
from .output import Output, TableOutput, rows_of
from .reading import FileFlags
from .terminal import print_table, remark

if TYPE_CHECKING:
    from gainmarket import Backtest, Backtests, Price

_OF_QUANTILES = ("quantile_gain", "baseline_quantile_loss")
_SUMMARY = ("gain", "baseline_error", "metric", "windows", "labels", "note")


def backtest(
    wanted: ManyOrderFlags,
    options: TrialOptions,
    flags: FileFlags,
    connection: Connection,
    form: TableOutput,
    windows: Annotated[
        int, typer.Option(metavar="COUNT", help="How many times to fit the order anew.")
    ] = 20,
    progress: Annotated[
        bool | None,
        typer.Option(metavar="", help="Show a bar. By default, for many series on a terminal."),
    ] = None,
) -> None:
    """See how an order would have done on the latest fifth of each series in a file. It is free.

    Example: gainmarket buyer backtest demand.csv --horizon 6
    """
    form.check_apart_from(*wanted.files(options))
    with connection.buyer() as buyer, warnings.catch_warnings():
        # Every failure is listed below.
        warnings.simplefilter("ignore", FailedSeriesWarning)
        arguments = wanted.arguments_for(buyer, flags, options)
        trials = buyer.backtest(**arguments, windows=windows, progress=progress)
    assert isinstance(trials, gainmarket.Backtests)
    if len(arguments["labels"]) == 1:
        _show_one(*trials.values(), form=form)
    else:
        _show_many(trials, form)
    if trials.failures:
        raise typer.Exit(ExitCode.SOME_FAILED)


def price(connection: Connection, form: Output) -> None:
    """Show the price if it is fixed, and otherwise the range of recent prices.

    Example: gainmarket buyer price
    """
    with connection.buyer() as buyer:
        current = buyer.price()
    form.show(vars(current), str(current))


def cost_in_words(current: "Price", gain: float) -> str:
    from gainmarket.shared.money import show_amount

    most = show_amount(current.most_payment(gain))
    return f"{current} For a gain of {gain:.0%}, a bid of the price pays up to {most}."


def _summary(trial: "Backtest") -> dict[str, Any]:
    names = _SUMMARY if trial.quantile_gain is None else (*_SUMMARY, *_OF_QUANTILES)
    return {name: getattr(trial, name) for name in names} | {"price": vars(trial.price)}


def _show_one(trial: "Backtest", *, form: TableOutput) -> None:
    steps = form.columns_of(trial.to_frame())
    form.export(steps)
    if form.json:
        print_json(_summary(trial) | {"steps": rows_of(steps)})
        return
    if form.csv is None:
        print_table(steps)
        print()
    say = remark if form.csv_is_printed else print
    say(
        f"Over {trial.labels:,} labels in {trial.windows} window(s), the gain was {trial.gain:.0%} "
        f"on a baseline error of {trial.baseline_error:g} ({trial.metric})."
    )
    if trial.quantile_gain is not None:
        say(
            f"For the quantiles, the gain was {trial.quantile_gain:.0%} on a baseline pinball "
            f"loss of {trial.baseline_quantile_loss:g}."
        )
    if trial.gain:
        say(cost_in_words(trial.price, trial.gain))
    if trial.note:
        remark(with_order_flags(trial.note))


def _show_many(trials: "Backtests", form: TableOutput) -> None:
    steps = form.columns_of(trials.to_frame().reset_index())
    form.export(steps)
    problems = {name: with_order_flags(each.message) for name, each in trials.failures.items()}
    if form.json:
        failures = [
            {"name": name, "reason": error.reason, "message": problems[name]}
            for name, error in trials.failures.items()
        ]
        summaries = [{"name": name} | _summary(trial) for name, trial in trials.items()]
        print_json({"backtests": summaries, "steps": rows_of(steps), "failures": failures})
        return
    if not form.csv_is_printed:
        print_table(form.columns_of(trials.summary().drop(columns="note")))
    notes = {name: trial.note for name, trial in trials.items()}
    remark_by_name(notes | {name: f"No backtest. {text}" for name, text in problems.items()})
    remark(str(next(iter(trials.values())).price))
