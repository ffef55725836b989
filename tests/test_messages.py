"""Notes are data: they keep their kind, and only commands turn a remedy into a flag."""

import ast
import json
import re
from pathlib import Path

import pytest

from riskcore.cli.output import with_flag
from riskcore.messages import Caution, Note, Remedy, note_from, parse_number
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
