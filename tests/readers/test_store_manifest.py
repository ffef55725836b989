"""A store gives back all that was put in it, and one of version 1 still opens."""

import json
import shutil
import zlib
from dataclasses import fields, replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from polars.testing import assert_frame_equal

import riskcore
from riskcore import RiskcoreError
from riskcore.data.definitions import Definitions, Filter, Intervention
from riskcore.data.economy import Economy, Series
from riskcore.data.quality import Finding, Quality
from riskcore.messages import Caution, Note, Remedy
from riskcore.readers.store import open_store, write_store
from riskcore.readers.store_version_1 import IMPORT_AGAIN
from tests.builders import loan, read
from tests.conftest import REFERENCE

VERSION_1 = REFERENCE / "version_1" / "simulated_store"
REMEDY = Remedy("missing", "dti=999")


@pytest.fixture(scope="module")
def original():
    """No field has its default, so a field that is dropped shows."""
    plain = read(loan("a", 3, 6, "default", state="CA"), loan("b", 4, 8, state="NY"))
    prices = np.array([[100, 101.5, 103], [np.nan, 90, 91], [110, 111, 1 / 3]])
    finding = Finding("Odd", "kept", "{rows}.", True, 2, 1, ["a"], "dti", REMEDY, "assumption")
    return replace(
        plain,
        economy=Economy(
            {
                "prices": Series(2, prices, True, ("CA", "NY"), "state"),
                "jobless": Series(-1, np.array([[0.05, 0.06]]), False, point=0.01),
            },
            {"house_prices": "prices"},
            {"Relief": (range(4, 6), range(7, 9))},
        ),
        definitions=Definitions(
            default_after=60,
            missing={"dti": (999.0,)},
            filters=(Filter("score", low=600.0),),
            interventions=(Intervention("Relief", 4, 5, Filter("state", ("CA",))),),
        ),
        quality=Quality(11, {"Odd": finding}, {"dti": [999.0]}),
        notes=(Note("As read.", "reading"), Caution("Odd. Say so.", "suspect data", "dti", REMEDY)),
        name="Book",
        layout="fannie-mae",
        simulated=True,
        survey=pl.DataFrame({"year": [2010, 2010], "income": [3000.5, 4000.0]}),
        ltv_unit=1.0,
        original_ltv_unit=10_000.0,
        rate_unit=10_000.0,
    )


@pytest.fixture
def folder(original, tmp_path):
    def build(keep):
        part, workout = keep([*original.partitions, *original.workouts])
        return replace(original, partitions=(part,), workouts=(workout,))

    write_store(tmp_path, build)
    return tmp_path


def edit_manifest(folder, **changes):
    path = folder / "store.json"
    content = json.loads(path.read_text()) | changes
    if content.pop("checksum", None):
        content["checksum"] = zlib.crc32(json.dumps(content).encode())
    path.write_text(json.dumps(content))


def test_every_field_comes_back(original, folder):
    stored = open_store(folder)
    checked_apart = {"partitions", "economy", "survey", "sources", "first_rows", "workouts"}
    for name in {field.name for field in fields(original)} - checked_apart:
        assert getattr(stored, name) == getattr(original, name), name
    assert stored.periods == range(3, 9)
    assert stored.sources == {"loans": [str(folder)]}
    assert_frame_equal(stored.survey, original.survey)
    assert_frame_equal(stored.partitions[0].table(), original.partitions[0].table())
    assert_frame_equal(stored.workouts[0].table(), original.workouts[0].table())


def test_the_economy_comes_back(original, folder):
    economy = open_store(folder).economy
    assert economy.roles == {"house_prices": "prices"}
    assert economy.policies == {"Relief": (range(4, 6), range(7, 9))}
    assert list(economy.series) == ["prices", "jobless"]
    for name, series in original.economy.series.items():
        for field in fields(series):
            assert_array_equal(
                getattr(economy.series[name], field.name), getattr(series, field.name)
            )


def test_notes_come_back_whole(folder):
    assert json.loads((folder / "store.json").read_text())["version"] == 2
    notes = open_store(folder).notes
    assert [(type(note), note.kind, note.subject, note.remedy) for note in notes] == [
        (Note, "reading", "", None),
        (Caution, "suspect data", "dti", REMEDY),
    ]


@pytest.mark.parametrize(
    "changes",
    [{"notes": [{"text": "No kind."}]}, {"notes": [7]}, {"version": 1}, {"periods": None}],
)
def test_a_damaged_manifest_is_named(folder, changes):
    edit_manifest(folder, **changes)
    with pytest.raises(RiskcoreError, match=r"store\.json is damaged"):
        open_store(folder)


def test_version_1_notes_gain_the_two_kinds_that_reports_ask_for():
    stored = riskcore.read(VERSION_1)
    written = json.loads((VERSION_1 / "store.json").read_text())["notes"]
    assert list(stored.notes) == [*(text for text, _ in written), IMPORT_AGAIN]
    kinds = [note.kind for note in stored.notes]
    assert kinds == ["simulated", "default definition", *["unclassified"] * 7, "left out"]
    assert stored.quality.findings["Rows after an exit"].note.kind == "left out"


def test_a_version_1_warning_stays_a_warning(tmp_path):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    edit_manifest(tmp_path, notes=[["No loan defaults.", True], ["Late entry.", False]])
    assert [note.severity for note in open_store(tmp_path).notes[:2]] == ["warning", "note"]


def test_no_flipped_bit_goes_unnoticed(folder):
    random = np.random.default_rng(0)
    for file in (folder / "store.json", *folder.glob("parts-*/*.parquet")):
        whole = file.read_bytes()
        for bit in random.integers(8 * len(whole), size=150):
            damaged = bytearray(whole)
            damaged[bit // 8] ^= 1 << bit % 8
            file.write_bytes(damaged)
            with pytest.raises(RiskcoreError):
                open_store(folder)
        file.write_bytes(whole)


def test_another_programs_store_json_is_left_alone(tmp_path):
    (tmp_path / "store.json").write_text('{"shop": "ours"}')
    with pytest.raises(RiskcoreError, match="holds other files"):
        riskcore.import_loans(loan("a", 1, 3, "default"), out=tmp_path)
    assert (tmp_path / "store.json").read_text() == '{"shop": "ours"}'
