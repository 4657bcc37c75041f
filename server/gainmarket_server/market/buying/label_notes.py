"""What a buyer is told of how its labels and its calendar were read."""

from collections.abc import Iterator

from gainmarket.shared.series import show_time

from ...alignment.guesses import Guess, Guessed
from ...alignment.holidays import left_out_by
from ...alignment.timeline import DAY, WEEK, usual_step
from .order_form import OrderForm

_MOST_NAMED = 3


def label_notes(form: OrderForm) -> Iterator[str]:
    """A sentence or two for each guess, and for a holiday code that leaves days out."""
    for name in Guess:
        if name in form.guessed.made:
            yield f'{_told(name, form.guessed)} If that is wrong, give overrule="{name}".'
    code = form.terms.holidays
    if code and usual_step(form.labels.times) < WEEK:
        names, region = left_out_by(code, int(form.wanted[0]) // DAY)
        if names:
            listed = ", ".join(names[:_MOST_NAMED]) + (", …" if names[_MOST_NAMED:] else "")
            yield (
                f'The holiday code "{code}" leaves out days that most of its regions keep '
                f'({listed}). Name your region, such as "{region}".'
            )


def _told(name: Guess, guessed: Guessed) -> str:
    if name is Guess.OUTAGES:
        first, last = (show_time(time) for time in guessed.outages[[0, -1]])
        if len(guessed.outages) == 1:
            return f"The label at {first} looks like an outage, and was left out."
        return (
            f"Between {first} and {last}, {len(guessed.outages):,} labels look like outages, and "
            "were left out."
        )
    if name is Guess.CEILING:
        return f"Your labels often reach {guessed.ceiling:g}, which was taken as their ceiling."
    if name is Guess.SOLAR_TIME:
        return "Your labels seem to follow the sun, so changes of the clocks were ignored."
    assert guessed.total
    period = guessed.total.period
    kind = f"starts afresh each {period}" if period else "will not fall"
    return f"Your labels were taken as a running total that {kind}."
