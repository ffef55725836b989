"""Notes are data: they keep their kind, and only commands turn a remedy into a flag."""

import ast
import json
import re
from pathlib import Path

import pytest

from riskcore.cli.output import with_flag
from riskcore.messages import (
    Caution,
    Note,
    Remedy,
    RiskcoreError,
    note_from,
    parse_number,
    parse_numbers,
)
from tests.builders import random_loans

ROOT = Path(__file__).parents[1]
SOURCE = sorted((ROOT / "riskcore").rglob("*.py"))


@pytest.mark.parametrize("cls", [Note, Caution])
def test_a_note_is_stored_whole(cls):
    note = cls("Say what it stands for.", "suspect data", "dti", Remedy("missing", "dti=999"))
    again = note_from(json.loads(json.dumps(note.as_dict())))
    assert (type(again), again, vars(again)) == (cls, note, vars(note))


def test_a_command_names_the_flag_of_a_remedy(run, tmp_path):
    assert with_flag("Say so.", Remedy("missing", "my dti=9")) == 'Say so (--missing "my dti=9").'
    random_loans().to_csv(tmp_path / "loans.csv", index=False)
    printed = run("forecast", tmp_path / "loans.csv", "--json")
    assert printed["notes"][0].endswith("(--frequency).")
    first = printed["findings"][0]
    assert (first["severity"], first["remedy"]["setting"]) == ("warning", "frequency")
    assert "--" not in first["text"]


def nodes(kind):
    for file in SOURCE:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, kind):
                yield file.relative_to(ROOT), node


def test_only_commands_quote_flags():
    quoting = [
        f"{file}:{node.lineno}"
        for file, node in nodes(ast.Constant)
        if "cli" not in file.parts and re.search(r"(^|[ (])--[a-z]", str(node.value))
    ]
    assert quoting == []


def test_every_note_is_given_a_kind():
    unclassified = [
        f"{file}:{call.lineno}"
        for file, call in nodes(ast.Call)
        if getattr(call.func, "id", "") in ("Note", "Caution")
        and len(call.args) < 2
        and "kind" not in [keyword.arg for keyword in call.keywords]
    ]
    assert unclassified == []


def test_a_minus_sign_pasted_from_a_paper_is_read():
    assert parse_number("\N{MINUS SIGN}3.25", "The intercept") == -3.25


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("50,000 100,000", (50_000, 100_000)),
        ("50,000, 100,000", (50_000, 100_000)),
        ("50,000", (50_000,)),
        ("620,680", (620, 680)),
        ("250k 1.5M", (250_000, 1_500_000)),
        ("70% 80%", (70, 80)),
        ("\N{MINUS SIGN}1,200.5; 3", (-1200.5, 3)),
        ("30,5 42,5", None),
        ("50,000,100", (50_000_100,)),
        ("nan", None),
    ],
)
def test_numbers_are_read_as_the_pages_print_them_or_asked_about(text, numbers):
    if numbers:
        assert parse_numbers(text, "Edges") == numbers
    else:
        with pytest.raises(RiskcoreError, match="is not one number"):
            parse_numbers(text, "Edges")
