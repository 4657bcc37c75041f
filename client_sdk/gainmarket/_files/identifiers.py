"""Find the columns that say which series each row belongs to: a sensor, a store, a country."""

from . import headings
from .evidence import Rows, group_codes
from .kinds import is_code, is_text, is_whole
from .options import Options
from .periods import minutes_of
from .spelling import unit_of
from .table import SAMPLE_SIZE, Column

# A column names series if it tells apart this share of the rows. Fewer are stray repeats.
_ENOUGH_TOLD_APART = 0.05


def find_identifiers(
    columns: list[Column], chosen_values: list[Column], rows: Rows, options: Options
) -> list[Column]:
    """Of the columns that no option has claimed, those whose values name the series."""
    if len(columns) + len(chosen_values) < 2:
        return []
    is_pair = len(columns) + len(chosen_values) == 2 or len(chosen_values) == 1
    candidates = sorted((c for c in columns if _may_name(c, rows)), key=_preference)
    numeric = [column for column in columns if column.sample and not is_text(column)]
    if len(numeric) == 1 and not chosen_values and not _is_headed(numeric[0]):
        candidates = [column for column in candidates if column not in numeric]
    has_plain_value = any(headings.is_plain_value(c.name) for c in [*columns, *chosen_values])
    keys = _keys_of_repeats(candidates, [*columns, *chosen_values], rows, is_pair)
    # Series need not share their times. Then only the heading and the steps show them.
    for column in candidates:
        if keys and (chosen_values or not headings.names_a_source(column.name)):
            continue
        is_long_pair = is_pair and headings.is_name_heading(column.name)
        if options.classes and is_text(column) and not (keys or is_long_pair) and rows.is_steady:
            continue  # In one steady series, "product" or "channel" is a column of classes.
        is_last = not chosen_values and all(c in keys or c is column for c in columns)
        if not is_last and _splits(column, keys, rows):
            is_chosen_wide = len(chosen_values) > 1 and rows.is_steady
            if not is_chosen_wide and _names_series(column, rows, is_pair, has_plain_value):
                keys.append(column)
    if not keys:
        _check_one_series(columns, chosen_values, rows, options)
    return sorted(keys, key=columns.index)


def _keys_of_repeats(
    candidates: list[Column], columns: list[Column], rows: Rows, is_pair: bool
) -> list[Column]:
    """The fewest candidates that tell apart the rows of one time. One column is left for values."""
    keys: list[Column] = []
    for column in candidates:
        if all(c in keys or c is column or not c.sample for c in columns):
            break
        if _tells_apart(column, keys, rows, is_pair):
            keys.append(column)
    for key in reversed(keys.copy()):
        others = [other for other in keys if other is not key]
        is_filled = any("" not in other.distinct for other in others)
        if is_filled and not _tells_apart(key, others, rows, is_pair=False):
            keys = others
    if keys and all("" in key.distinct for key in keys):
        # A country's name, beside those of the provinces that only some countries have.
        keys += [
            c for c in candidates if is_text(c) and "" not in c.distinct and len(c.distinct) > 1
        ][:1]
    return keys


def identifiers_by_heading(
    columns: list[Column], chosen_values: list[Column], rows: Rows, options: Options
) -> list[Column]:
    """For a few rows of many. They show little, and the next few must be named alike."""
    count = len(columns) + len(chosen_values)
    is_pair = count == 2 or len(chosen_values) == 1
    if count < 2:
        return []
    keys = []
    for column in sorted(filter(lambda column: column.sample, columns), key=_preference):
        is_source = column.is_index or headings.names_a_source(column.name)
        if is_text(column):
            is_key = is_source or (is_pair and headings.is_name_heading(column.name))
        elif headings.may_count_rows(column.name) and headings.is_id_heading(column.name):
            raise _unclear(column, "count the rows")
        else:
            is_key = column.is_index or (is_source and headings.is_id_heading(column.name))
        if is_key:
            keys.append(column)
    if is_pair and not keys:
        keys = [c for c in columns if _is_headed(c) or is_text(c)]
        keys = [column for column in keys if _tells_apart(column, [], rows, is_pair)]
    return keys[:1] if is_pair else sorted(keys, key=columns.index)


def _unclear(column: Column, alternative: str) -> Exception:
    problem = (
        f"could name a series or {alternative}. Pass name_column={column.name!r} if it names one, "
        f"or else ignore_columns=[{column.name!r}]."
    )
    return column.error(0, problem, "name_column")


def _may_name(column: Column, rows: Rows) -> bool:
    if column.is_index or is_text(column):
        return True
    if headings.is_plain_value(column.name):
        return False
    if headings.mentions_calendar(column.name) and not headings.names_a_source(column.name):
        return False
    is_headed = _is_headed(column) or headings.is_id_heading(column.name)
    if is_headed and column.sample and not column.mostly(lambda text: "." in text or "," in text):
        return True
    # Any other whole numbers are measurements, unless the times need explaining.
    return (rows.most_at_once > 1 or not rows.is_steady) and column.mostly(is_whole)


def _is_headed(column: Column) -> bool:
    name = column.name
    return column.is_index or headings.is_name_heading(name) or headings.names_a_source(name)


def _preference(column: Column) -> tuple[bool, ...]:
    """Sorts names first, then other text, then numbered ids, then flags, then other numbers."""
    is_bare_number = not (
        is_text(column) or _is_headed(column) or headings.is_id_heading(column.name)
    )
    is_flag = headings.is_flag_heading(column.name) or column.mostly(lambda t: bool(unit_of(t)))
    is_named = headings.is_name_heading(column.name) or column.is_index
    return is_bare_number, is_flag, not is_named, not is_text(column), not _is_headed(column)


def _tells_apart(column: Column, keys: list[Column], rows: Rows, is_pair: bool) -> bool:
    """Whether the column separates rows that have one time and the same `keys`, as names would."""
    is_flag = headings.is_flag_heading(column.name)
    is_likely = (is_pair and is_text(column)) or (_is_headed(column) and not is_flag)
    if _is_record_id(column, rows):
        return False
    if is_likely:
        # A flag may mark the second pass of the hour that comes twice.
        before = rows.repeats(keys, all_rows=not is_flag)
        return rows.repeats([*keys, column], all_rows=not is_flag) < before
    # A measurement tells rows apart too, but has far more values than there are series.
    most_values = 2 * rows.most_at_once
    if len(column.distinct) > (
        most_values if is_text(column) else min(most_values, rows.count / 2)
    ):
        return False
    before = rows.repeats(keys)
    told_apart = before - rows.repeats([*keys, column])
    if told_apart < _ENOUGH_TOLD_APART * rows.count:
        return False
    if is_text(column) or headings.is_id_heading(column.name):
        return True
    _check_not_periods(column, rows)
    # Where rows are merely repeated, some small counts differ by chance, and others do not.
    return 2 * told_apart > before and rows.are_steady([*keys, column])


def _is_record_id(column: Column, rows: Rows) -> bool:
    """It is new with every row."""
    if len(column.distinct) < rows.count or rows.count == 1:
        return False
    if rows.most_at_once > 1:
        return headings.may_count_rows(column.name) and rows.most_at_once < rows.count
    is_bare = headings.may_count_rows(column.name) or not is_text(column)
    return rows.count >= SAMPLE_SIZE or (is_bare and rows.count > 2)


def _splits(column: Column, keys: list[Column], rows: Rows) -> bool:
    finer = group_codes([*keys, column], rows.count)
    return bool(finer.max() > group_codes(keys, rows.count).max()) and not _is_record_id(
        column, rows
    )


def _names_series(column: Column, rows: Rows, is_pair: bool, has_plain_value: bool) -> bool:
    """Whether a column names series even though it tells no rows of one time apart."""
    if "" in column.distinct and not (is_pair and has_plain_value):
        return False
    is_source = column.is_index or headings.names_a_source(column.name)
    if is_text(column):
        if is_source or (is_pair and headings.is_name_heading(column.name)):
            return True
        is_calendar = headings.mentions_calendar(column.name)
        return not is_calendar and not rows.is_steady and rows.take_turns(column)
    if 2 * len(column.distinct) > rows.count:
        return (
            is_source and headings.is_id_heading(column.name) and len(column.distinct) < rows.count
        )
    if column.is_index or (is_source and headings.is_id_heading(column.name)) or is_code(column):
        return True
    is_few = len(column.distinct) ** 2 <= rows.count and set(column.distinct) != {"0", "1"}
    if is_source or headings.is_id_heading(column.name):
        return (is_pair and has_plain_value) or (
            is_few and (not rows.is_steady or rows.take_turns(column))
        )
    return not rows.is_steady and is_few and rows.take_turns(column)


def _check_not_periods(column: Column, rows: Rows) -> None:
    """The numbers 1 to 48 beside a date may be half-hours as well as shops."""
    numbers = sorted(int(text) for text in column.distinct if text.isdecimal())
    is_run = bool(numbers) and numbers[0] <= 1 and numbers[-1] - numbers[0] + 1 == len(numbers)
    if is_run and minutes_of(len(numbers)) and rows.are_dates:
        problem = (
            f"could number the periods of its day, or name a series. For periods, pass "
            f"time_column={[*rows.time_names, column.name]!r}. "
            f"For series, pass name_column={column.name!r}."
        )
        raise column.error(0, problem, "time_column")


def _check_one_series(
    columns: list[Column], chosen_values: list[Column], rows: Rows, options: Options
) -> None:
    """At uneven times, text that recurs may name series, and leaving it out would mix them."""
    if chosen_values or options.classes or not any(map(is_text, columns)) or rows.is_steady:
        return
    for column in filter(is_text, columns):
        recurs = 1 < len(column.distinct) <= rows.count / 2 and "" not in column.distinct
        is_known = headings.is_flag_heading(column.name) or headings.mentions_calendar(column.name)
        if recurs and not is_known and not column.mostly(lambda text: bool(unit_of(text))):
            raise _unclear(column, "describe its row")
