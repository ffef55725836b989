"""What a study keeps of a fit: the model, the LGD, and a record of the data."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import TypeAdapter

from riskcore.cache import cached_property
from riskcore.data.calendar import Calendar
from riskcore.data.digest import digest
from riskcore.data.history import long_run_default_rate
from riskcore.data.portfolio import Portfolio
from riskcore.data.reading import Reading
from riskcore.forecast.experience import Experience
from riskcore.forecast.lgd import Lgd
from riskcore.messages import Caution, Note, Remedy, RiskcoreError, count, listing, note_from
from riskcore.models.model import Model, check_covariates
from riskcore.models.saving import load_model, plain, save_model

_PARTS = ("data", "model", "lgd", "experience", "long_run", "approved")


@dataclass(frozen=True)
class DataRecord:
    """The data that a model was fitted to: enough to know it again, and its units."""

    name: str
    digest: str
    loans: int
    rows: int
    calendar: Calendar
    roles: dict[str, str]
    ltv_unit: float
    rate_unit: float
    reading: Reading = field(default_factory=Reading)  # without cells; version 1 has none
    last_period: int | None = None  # from version 6

    @classmethod
    def of(cls, portfolio: Portfolio) -> "DataRecord":
        """A portfolio's record."""
        return cls(
            name=portfolio.name,
            digest=digest(portfolio),
            loans=portfolio.loans,
            rows=portfolio.rows,
            calendar=portfolio.calendar,
            roles=dict(portfolio.roles),
            ltv_unit=portfolio.ltv_unit,
            rate_unit=portfolio.rate_unit,
            reading=Reading.of(replace(line, examples=()) for line in portfolio.reading),
            last_period=portfolio.periods[-1] if portfolio.timed else None,
        )


def long_run_of(portfolio: Portfolio) -> tuple[float, int]:
    """The long-run default rate, and the periods that it rests on."""
    return long_run_default_rate(portfolio), len(portfolio.periods)


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that was learnt, to score other files with. `approved` says by whom, if it is."""

    data: DataRecord
    model: Model
    lgd: Lgd | None
    experience: Experience | None = None  # version 1 has none
    long_run: tuple[float, int] | None = None  # from version 6, as `approved` is
    approved: str = ""

    @cached_property
    def saved(self) -> dict[str, Any]:
        """As plain JSON values, with checksums against accidental edits."""
        content = {name: plain(getattr(self, name)) for name in _PARTS if name != "model"}
        content["model"] = save_model(self.model)
        by_part = {name: checksum(each)[:8] for name, each in content.items()}
        return content | {"checksum": checksum(content), "checksums": by_part}

    @classmethod
    def load(cls, saved: Mapping[str, Any]) -> "Fitted":
        """Raises ValueError, KeyError or TypeError if it is not as it was saved."""
        content = {name: saved[name] for name in _PARTS if name in saved}
        if checksum(content) != saved["checksum"]:
            by_part = saved.get("checksums", {}).items()
            edited = [name for name, each in by_part if checksum(saved.get(name))[:8] != each]
            raise RiskcoreError(f", in {listing(map(repr, edited))}" if edited else "")
        lgd = None
        if saved["lgd"]:
            lgd = TypeAdapter(Lgd).validate_python(saved["lgd"] | {"note": ""})
            lgd = replace(lgd, note=note_from(saved["lgd"]["note"]))
        data = TypeAdapter(DataRecord).validate_python(saved["data"])
        experience = TypeAdapter(Experience | None).validate_python(saved.get("experience"))
        long_run = TypeAdapter(tuple[float, int] | None).validate_python(saved.get("long_run"))
        approved = str(saved.get("approved", ""))
        return cls(data, load_model(saved["model"]), lgd, experience, long_run, approved)

    @property
    def label(self) -> list[Note]:
        """What every result says of an approval."""
        text = f"The model is approved: {self.approved.removesuffix('.')}."
        return [Note(text, "approved", self.approved)] if self.approved else []

    def differences(self, portfolio: Portfolio) -> list[Note]:
        """A note if the data is not that which was fitted to; a warning if it is read otherwise."""
        then = self.data
        if digest(portfolio) == then.digest:
            return []
        until = (
            "" if then.last_period is None else f", up to {then.calendar.name(then.last_period)}"
        )
        text = (
            f"The data differs from that of the study ({then.name}: {count(then.loans, 'loan')}"
            f"{until}). The study's model scores these loans as it was saved."
        )
        notes = [Note(text, "other data", then.name, Remedy("refit"))]
        changed = [role for role, name in then.roles.items() if portfolio.roles.get(role) != name]
        text = f" Roles not on the same column: {listing(changed)}." if changed else ""
        if otherwise := then.reading.read_otherwise(portfolio.reading):
            text += f" Read differently: {listing(otherwise)}."
        if text:
            text = f"The data is not read as the study's was.{text} Check that they mean the same."
            notes.insert(0, Caution(text, "other data", then.name))
        return notes

    def model_for(self, portfolio: Portfolio) -> Model:
        """The saved model, once it is clear that its coefficients suit the portfolio."""
        then = self.data
        clashes = []
        if then.calendar.frequency != portfolio.calendar.frequency:
            clashes.append("the length of a period")
        if then.ltv_unit != portfolio.ltv_unit and portfolio.roles.keys() & {"ltv", "original_ltv"}:
            clashes.append("the unit of LTV")
        if then.rate_unit != portfolio.rate_unit and "rate" in portfolio.roles:
            clashes.append("the unit of interest rates")
        rates = {name for name in self.model.covariates if name in portfolio.economy.series}
        units = {line.name: line.unit for line in then.reading.where(part="column")}
        for line in portfolio.reading.where(part="column"):
            if line.name in rates and units.get(line.name, line.unit) != line.unit:
                clashes.append(f"the unit of '{line.name}'")
        if clashes:
            raise RiskcoreError(
                f"{portfolio.name} differs from the study's data in {listing(clashes)}, so the "
                "saved model cannot score it. Write it as the study's data was, or refit.",
                Remedy("refit"),
            )
        check_covariates(self.model, portfolio)
        notes = (*self.label, *self.differences(portfolio), *self.model.notes)
        return replace(self.model, notes=notes)


def checksum(content: object) -> str:
    """Of plain JSON values."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]
