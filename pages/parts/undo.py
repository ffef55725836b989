"""Undoing a change of choices, scenarios or files. A study is a value, so earlier ones are kept."""

from dataclasses import replace
from typing import Any

from pages.parts.session import Session, Step
from pages.parts.widgets import plain

_MOST_STEPS = 30
_MOST_BOOKS = 2  # earlier ones, which hold memory
_CHOICES = {
    "definitions": "how the files are read",
    "spec": "the model",
    "fitted": "the saved model",
    "variants": "the kept models",
    "scenarios": "the saved scenarios or their weights",
    "scenario": "the scenario",
    "baseline": "the baseline",
    "loss": "the loss assumptions",
    "overlays": "the overlays",
    "view": "the view",
    "bands": "the bands",
    "plan": "the backtest",
    "limit": "the lending limit",
}


def _change(before: Step, now: Step) -> str:
    """In words; "" if there is none."""
    if now.data.files is not before.data.files:
        loans = now.data.files.loans
        return (
            "the change of files" if loans is before.data.files.loans else f"loading {loans.name}"
        )
    # Pages start from the severe recession by themselves, which is nobody's change.
    portfolio = now.data.analysis.portfolio
    was, new = (vars(each.study.with_stress(portfolio)) for each in (before, now))
    changed = [name for name in dict.fromkeys([*_CHOICES, *new]) if was[name] != new[name]]
    return f"the change to {_CHOICES.get(changed[0], 'a setting')}" if changed else ""


def remember(session: Session) -> None:
    """Make a step of whatever has changed since the last one."""
    now = Step(session.data, session.study, dict(session.macro_files))
    if (
        session.steps
        and session.steps[-1].study is now.study
        and session.steps[-1].data is now.data
    ):
        return
    if session.steps and not (change := _change(session.steps[-1], now)):
        session.steps = (*session.steps[:-1], replace(now, change=session.steps[-1].change))
        return
    steps = [*session.steps, replace(now, change=change if session.steps else "")][-_MOST_STEPS:]
    while len({each.data for each in steps}) > _MOST_BOOKS + 1:
        del steps[0]
    session.steps = tuple(steps)


def _undo(session: Session) -> None:
    session.steps = session.steps[:-1]
    step = session.steps[-1]
    session.data, session.study = step.data, step.study
    session.macro_files = dict(step.macro_files)
    session.earlier = None
    session.discard_pending()


def undo_button(session: Session, place: Any) -> None:
    """One control, which names what it undoes."""
    remember(session)
    if len(session.steps) > 1:
        label = plain(f"Undo {session.steps[-1].change}")
        place.button(label, "undo", on_click=_undo, args=(session,), icon=":material/undo:")
