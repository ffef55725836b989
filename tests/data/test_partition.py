"""Which loans go to which partition, and looking back and ahead within a loan."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from riskcore.data.partition import PARTITION_ROWS, draws, homes, partitions_for
from tests.builders import loan, read


@pytest.mark.parametrize(
    ("full", "count"), [(0, 1), (1, 1), (1.001, 2), (2, 2), (2.001, 4), (5, 8)]
)
def test_partitions_come_in_powers_of_two(full, count):
    assert partitions_for(full * PARTITION_ROWS) == count


def test_a_draw_depends_on_the_id_alone():
    alone = draws(pl.Series(["7"]))[0]
    assert_array_equal(draws(pl.Series([3, 7, 7, 9, 7])) == alone, [0, 1, 1, 0, 1])


def test_a_sample_of_loans_falls_evenly_on_the_partitions():
    draw = draws(pl.Series(range(40_000)))
    # 1,000 loans are expected in each, with a standard deviation of 31.
    assert np.bincount(homes(draw[draw < 0.1], 4)) == pytest.approx([1000] * 4, abs=125)


def test_lags_and_horizons_count_periods_and_stay_within_a_loan():
    (part,) = read(loan("a", 1, 2), loan("a", 4, 5), loan("b", 3, 5, "default")).partitions
    assert_array_equal(part.period, [1, 2, 4, 5, 3, 4, 5])
    rows = np.arange(7)
    assert_array_equal(part.earlier(rows, 2), [-1, -1, 1, -1, -1, -1, 4])
    assert_array_equal(part.within("default", rows, 1), [0, 0, 0, 0, 0, 1, 0])
    assert_array_equal(part.within("default", rows, 1000), [0, 0, 0, 0, 1, 1, 0])
    assert not part.within("prepaid", rows, 1000).any()
