"""How numbers and names are written."""

import numpy as np
import pandas as pd
import pytest

from pages.parts.widgets import plain
from riskcore.report.formats import as_text, money, percent
from riskcore.screening.bins import quantile_bins


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (-0.2, "0"),
        (9876, "9,876"),
        (877_552, "878k"),
        (999_600, "1.00M"),
        (4_031_000, "4.03M"),
        (-20_000_000, "-20.0M"),
        (1.5e9, "1.50B"),
    ],
)
def test_money_has_three_digits_and_the_suffixes_of_the_axes(value, text):
    assert money(value) == text


def test_no_zero_is_negative():
    assert percent(-1e-9) == "0.00%"
    assert as_text(pd.DataFrame({"allowance": [-0.1]})).iloc[0, 0] == "0"


def test_edges_are_round_and_the_same_in_any_unit():
    values = np.random.default_rng(0).uniform(20, 120, 5000)
    edges = np.array(quantile_bins("ltv", values, 5).edges)
    assert (edges % 1 == 0).all()
    assert np.abs(edges - [40, 60, 80, 100]).max() <= 3
    assert quantile_bins("ltv", values / 100, 5).edges == pytest.approx(edges / 100)


def test_rounding_keeps_a_common_value_in_its_bin():
    values = np.concatenate([np.full(900, 1.25), np.arange(2.0, 1002, 10)])
    assert quantile_bins("fee", values, 4).edges == (1.25,)


def test_a_label_has_a_backslash_only_where_markdown_needs_one():
    label = "house_price_index (%), 12-month: it's 0.5/year; why?"
    assert plain(label) == label
    assert plain("1. *a* [b](c) _d_ $e$") == r"1\. \*a\* \[b\](c) \_d\_ \$e\$"
