"""Opening a store of format version 1."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from riskcore.compute import map_parts
from riskcore.data import columns as c
from riskcore.data.partition import Partition, from_text, to_text
from riskcore.messages import Caution, Kind, Note
from riskcore.readers.formats.ratios import PERCENT_IN, SIZES, unit_of_ratio

IMPAIRED = "__impaired"  # on the row of a default: the balance still in default in the last period
IMPORT_AGAIN = Caution(
    "This store is of version 1, which kept nothing after a loan's default but its last loss and "
    "balance. Cured loans are missing from the book, write-offs in parts are not summed, and every "
    "contract counts as a level payment. Import the files again to put that right.",
    "left out",
)


def manifest(content: dict[str, Any]) -> dict[str, Any]:
    """Version 1 kept only each note's text and whether it was a warning.

    Two kinds are recovered from the words that release wrote, since reports ask for them. It did
    not record the units of macro series, which are told from their values.
    """
    notes = []
    for text, serious in content["notes"]:
        kind: Kind = "unclassified"
        if text.startswith("Default is "):
            kind = "default definition"
        elif text == "These loans and their economy are simulated.":
            kind = "simulated"
        severity = Caution if serious else Note
        notes.append(severity(text, kind).as_dict())
    roles = {name: role for role, name in content["series_roles"].items()}
    series = {}
    for name, saved in content["series"].items():
        sizes = SIZES.get(roles.get(name, ""), SIZES[""])
        point = 1 / PERCENT_IN[unit_of_ratio(np.array(saved["values"][0], float), sizes)[0].value]
        series[name] = saved | {"point": 1.0 if saved["compounding"] else point}
    return content | {"notes": notes, "series": series, "checksums": {}}


def workouts(
    partitions: Sequence[Partition], roles: Mapping[str, str], last: int
) -> Sequence[Partition]:
    """From the rows of defaults: each with its loss, and a row for today if it is still owed."""

    def defaults(part: Partition) -> pl.DataFrame:
        return to_text(part.table().filter(c.DEFAULT)).fill_nan(None)

    rows = pl.concat(map_parts(defaults, partitions))
    if rows.is_empty():
        return ()
    share = pl.col(c.LGD)
    cured = (share == 0) & pl.col(IMPAIRED).is_null()
    at_default = rows.with_columns(
        (share if "lgd" in roles else share * pl.col(c.BALANCE)).alias(c.LOSS),
        pl.lit(0.0).alias(c.IN_DEFAULT),
        pl.lit(None, pl.Float64).alias(c.SINCE_CURE),
        pl.lit(False).alias(c.LIQUIDATED),
        pl.lit(True).alias(c.AT_RISK),
        pl.col(IMPAIRED).is_null().alias(c.CLOSED),
        # A cure was recorded as no loss at the end of the loan's rows, so its date says little.
        cured.fill_null(False).alias(c.PREPAID),
    )
    later = last - pl.col(c.PERIOD)
    today = at_default.filter(pl.col(IMPAIRED).is_not_null(), later > 0).with_columns(
        pl.col(c.PERIOD) + later,
        pl.col(c.AGE) + later,
        pl.col(c.REMAINING) - later,
        later.cast(pl.Float64).alias(c.IN_DEFAULT),
        pl.col(IMPAIRED).alias(c.BALANCE),
        pl.lit(False).alias(c.DEFAULT),
        pl.lit(False).alias(c.AT_RISK),
    )
    return (from_text(pl.concat([at_default, today]).sort(c.LOAN, c.PERIOD)),)
