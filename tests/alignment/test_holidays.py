"""Holiday codes and days, against published calendars."""

import numpy as np
import pytest

from gainmarket import InvalidInputError
from gainmarket_server.alignment.holidays import check_code, holiday_days


def dates(code, first, last):
    days = holiday_days(code, *np.array([first, last], "datetime64[D]").astype(np.int64))
    assert days.dtype == np.int64
    return list(days.astype("datetime64[D]").astype(str))


def test_days_in_lieu_count_across_a_new_year():
    # Christmas 2021 and New Year's Day 2022 fell on Saturdays.
    expected = ["2021-12-24", "2021-12-25", "2021-12-31", "2022-01-01", "2022-01-17"]
    assert dates("US", "2021-12-24", "2022-01-17") == expected
    assert dates("US", "2021-12-25", "2021-12-31") == expected[1:3]


def test_a_region_adds_its_own_days():
    assert dates("NZ", "2024-01-10", "2024-02-10") == ["2024-02-06"]
    assert dates("nz-auk", "2024-01-10", "2024-02-10") == ["2024-01-29", "2024-02-06"]


def test_years_without_rules_have_no_holidays():
    assert dates("NZ", "1000-01-01", "1500-01-01") == []
    assert dates("NZ", "9000-01-01", "10000-01-01") == []
    assert dates("NZ", "2100-12-20", "9999-01-01")[0] == "2100-12-25"


@pytest.mark.parametrize(
    ("given", "standard"),
    [
        ("us", "US"),
        ("UK", "GB"),
        (" nzl-auk ", "NZ-AUK"),
        ("NZ-Auckland", "NZ-AUK"),
        ("de-augsburg", "DE-Augsburg"),
    ],
)
def test_a_code_has_one_standard_spelling(given, standard):
    assert check_code(given) == standard


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        ("New Zealand", r'Did you mean "NZ" \(New Zealand\)\?'),
        ("Germny", r'Did you mean "DE" \(Germany\)'),
        ("NYSE", "Give a code such as"),
        ("NZ-AKL", "one of AUK, BOP, "),
        ("NZ-", "one of AUK, BOP, "),
        ("DK-84", 'Give "DK" alone, since'),
    ],
)
def test_an_unknown_code_gets_advice(given, advice):
    with pytest.raises(InvalidInputError, match=advice):
        check_code(given)
