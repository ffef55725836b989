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
from riskcore.data.portfolio import Portfolio
from riskcore.data.reading import Reading
from riskcore.forecast.experience import Experience
from riskcore.forecast.lgd import Lgd
from riskcore.messages import Caution, Note, Remedy, RiskcoreError, count, listing, note_from
from riskcore.models.model import Model, check_covariates
from riskcore.models.saving import load_model, plain, save_model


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
        )


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model and its LGD as they were estimated, to score other files with."""

    data: DataRecord
    model: Model
    lgd: Lgd | None
    experience: Experience | None = None  # version 1 has none

    @cached_property
    def saved(self) -> dict[str, Any]:
        """As plain JSON values, with a checksum against accidental edits."""
        content = {
            "data": plain(self.data),
            "model": save_model(self.model),
            "lgd": plain(self.lgd),
            "experience": plain(self.experience),
        }
        return content | {"checksum": _checksum(content)}

    @classmethod
    def load(cls, saved: Mapping[str, Any]) -> "Fitted":
        """Raises ValueError, KeyError or TypeError if it is not as it was saved."""
        content = {
            name: saved[name] for name in ("data", "model", "lgd", "experience") if name in saved
        }
        if _checksum(content) != saved["checksum"]:
            raise ValueError("the checksum differs")
        lgd = None
        if saved["lgd"]:
            lgd = TypeAdapter(Lgd).validate_python(saved["lgd"] | {"note": ""})
            lgd = replace(lgd, note=note_from(saved["lgd"]["note"]))
        data = TypeAdapter(DataRecord).validate_python(saved["data"])
        experience = TypeAdapter(Experience | None).validate_python(saved.get("experience"))
        return cls(data, load_model(saved["model"]), lgd, experience)

    def differences(self, portfolio: Portfolio) -> list[Note]:
        """A warning, unless the portfolio is the one that was fitted to."""
        then = self.data
        if digest(portfolio) == then.digest:
            return []
        text = (
            f"The data differs from that of the study ({then.name}: {count(then.loans, 'loan')}, "
            f"{count(then.rows, 'row')})."
        )
        changed = [role for role, name in then.roles.items() if portfolio.roles.get(role) != name]
        if changed:
            text += f" Roles not on the same column: {listing(changed)}."
        if otherwise := then.reading.read_otherwise(portfolio.reading):
            text += f" Read differently: {listing(otherwise)}."
        text += (
            " The study's model scores these loans as it was saved, until you change its "
            "settings or refit."
        )
        return [Caution(text, "other data", then.name, Remedy("refit"))]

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
        return replace(self.model, notes=(*self.differences(portfolio), *self.model.notes))


def _checksum(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]
