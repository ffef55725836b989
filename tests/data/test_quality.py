"""Findings add up over batches, and become notes."""

import polars as pl
import pytest

from riskcore.data.columns import LOAN
from riskcore.data.quality import Quality
from riskcore.messages import Remedy

ROWS = pl.DataFrame({LOAN: ["b", "b", "a", "c"], "dti": [999, 999, 999, None]})
CODED = pl.col("dti") == 999


@pytest.mark.parametrize(
    ("action", "serious", "kind", "severity"),
    [
        ("left out", False, "left out", "note"),
        ("changed", True, "changed", "warning"),
        ("kept", True, "suspect data", "warning"),
        ("kept", False, "reading", "note"),
    ],
)
def test_the_kind_follows_from_the_action(action, serious, kind, severity):
    quality = Quality()
    quality.note(ROWS, CODED, "Codes", "{rows} of {loans}.", serious, action)
    note = quality.findings["Codes"].note
    assert note == "Codes: 3 rows of 2 loans. Example loans: a, b."
    assert (note.kind, note.severity) == (kind, severity)


def test_a_note_with_a_remedy_ends_on_it():
    quality = Quality()
    remedy = Remedy("missing", "dti=999")
    wording = "{rows} with 999.0 left out. They look like codes. Mark them as missing."
    rest = quality.leave_out(
        ROWS, CODED, "Codes", wording, subject="dti", remedy=remedy, kind="assumption"
    )
    assert rest[LOAN].to_list() == ["c"]
    note = quality.findings["Codes"].note
    assert note == (
        "Codes: 3 rows with 999.0 left out. They look like codes. Example loans: a, b. "
        "Mark them as missing."
    )
    assert (note.kind, note.subject, note.remedy) == ("assumption", "dti", remedy)


def test_batches_add_up_and_an_empty_one_is_no_finding():
    quality = Quality()
    quality.record("Nothing", "kept", pl.Series([], dtype=pl.String), "{rows}.")
    for loans in (["a", "a"], ["b", "c", "c"]):
        quality.record("Gaps", "kept", pl.Series(loans), "{rows} of {loans}.")
    assert quality.table()["detail"].tolist() == ["5 rows of 3 loans."]
    assert quality.loans()["loan"].tolist() == ["a", "b", "c"]
