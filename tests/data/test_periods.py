"""Dates as people write them, and the calendar's periods."""

import pytest

from riskcore import RiskcoreError
from riskcore.data.calendar import Calendar
from riskcore.data.dates import read_days, read_period
from riskcore.messages import Remedy

MONTHLY = Calendar("month", dated=True)


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("2013-03-31T12:00:00", "2013-03"),
        ("201303", "2013-03"),
        ("2013Q2", "2013-04"),
        ("Mar-69", "2069-03"),
        ("Mar-70", "1970-03"),
        ("31/03/2013", "2013-03"),
        ("03/01/2013", "2013-03"),
        ("01/03/2013", "2013-03"),
    ],
)
def test_a_typed_period(text, label):
    assert MONTHLY.label(read_period(text, MONTHLY, "The origin")) == label


def test_a_date_that_does_not_exist_is_refused():
    with pytest.raises(RiskcoreError, match="The origin: '2013-02-30' is not a period"):
        read_period("2013-02-30", MONTHLY, "The origin")


def test_the_day_that_reporting_dates_share_tells_their_order():
    for texts in (["05/02/2013", "05/03/2013"], ["02/05/2013", "03/05/2013"]):
        days = read_days(texts, "month", day_first=None)
        assert [MONTHLY.label(day.month) for day in days] == ["2013-02", "2013-03"]


def test_an_order_that_nothing_tells_is_asked_for():
    texts = ["04/04/2013", "02/03/2013"]
    with pytest.raises(RiskcoreError, match=r"such as 02/03/2013.*Say which\.$") as error:
        read_days(texts, "month", day_first=None)
    assert error.value.remedy == Remedy("day-first")
    assert MONTHLY.label(read_days(texts, "month", day_first=True)[1].month) == "2013-03"
    assert MONTHLY.label(read_days(texts, "month", day_first=False)[1].month) == "2013-02"
