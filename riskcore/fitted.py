"""What a study keeps of a fit: the model, the LGD, and a record of the data."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pydantic import TypeAdapter

from riskcore.data.calendar import Calendar
from riskcore.data.digest import digest
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.lgd import Lgd
from riskcore.forecast.projection import check_covariates
from riskcore.messages import Caution, RiskcoreError, count, listing
from riskcore.models.model import Model
from riskcore.models.saving import load_model, note_from, plain, save_model


@dataclass(frozen=True)
class DataRecord:
    name: str
    digest: str
    loans: int
    rows: int
    calendar: Calendar
    roles: dict[str, str]
    ltv_unit: float
    rate_unit: float

    @classmethod
    def of(cls, portfolio: Portfolio) -> "DataRecord":
        p = portfolio
        return cls(
            p.name, digest(p), p.loans, p.rows, p.calendar, dict(p.roles), p.ltv_unit, p.rate_unit
        )


@dataclass(frozen=True, eq=False)
class Fitted:
    data: DataRecord
    model: Model
    lgd: Lgd | None

    @cached_property
    def saved(self) -> dict[str, Any]:
        content = {
            "data": plain(self.data),
            "model": save_model(self.model),
            "lgd": plain(self.lgd),
        }
        return content | {"checksum": _checksum(content)}

    @classmethod
    def load(cls, saved: Mapping[str, Any]) -> "Fitted":
        """Raises ValueError, KeyError or TypeError if it is not as it was saved."""
        content = {name: saved[name] for name in ("data", "model", "lgd")}
        if _checksum(content) != saved["checksum"]:
            raise ValueError("the checksum differs")
        lgd = saved["lgd"] and replace(
            TypeAdapter(Lgd).validate_python(saved["lgd"] | {"note": ""}),
            note=note_from(saved["lgd"]["note"]),
        )
        return cls(
            TypeAdapter(DataRecord).validate_python(saved["data"]), load_model(saved["model"]), lgd
        )

    def differences(self, portfolio: Portfolio) -> list[str]:
        """A warning, unless the portfolio is the one that was fitted to."""
        then = self.data
        if digest(portfolio) == then.digest:
            return []
        note = (
            f"The data differs from that of the study ({then.name}: {count(then.loans, 'loan')}, "
            f"{count(then.rows, 'row')}). Until you refit (--refit) or change its settings, the "
            "study's model scores these loans as it was saved."
        )
        changed = [role for role, name in then.roles.items() if portfolio.roles.get(role) != name]
        return [
            Caution(note + f" Roles not on the same column: {listing(changed)}." * bool(changed))
        ]

    def model_for(self, portfolio: Portfolio) -> Model:
        then, roles = self.data, portfolio.roles.keys()
        clashes = {
            "the length of a period": then.calendar.frequency != portfolio.calendar.frequency,
            "the unit of LTV": then.ltv_unit != portfolio.ltv_unit
            and roles & {"ltv", "original_ltv"},
            "the unit of interest rates": then.rate_unit != portfolio.rate_unit and "rate" in roles,
        }
        if found := [what for what, clash in clashes.items() if clash]:
            raise RiskcoreError(
                f"{portfolio.name} differs from the study's data in {listing(found)}, so the saved "
                "model cannot score it. Write it as the study's data was, or refit (--refit)."
            )
        check_covariates(self.model, portfolio)
        return replace(self.model, notes=(*self.differences(portfolio), *self.model.notes))


def _checksum(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]
