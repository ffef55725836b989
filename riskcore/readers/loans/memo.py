"""What reading remembers from one batch of loans to the next."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from riskcore.data.quality import Quality

Decision = TypeVar("Decision")


@dataclass
class Memo:
    notes: list[str] = field(default_factory=list)
    quality: Quality = field(default_factory=Quality)
    decisions: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, question: Hashable, decide: Callable[[], Decision]) -> Decision:
        """The first batch settles units, types and roles, so that all batches are read alike."""
        if question not in self.decisions:
            self.decisions[question] = decide()
        return self.decisions[question]
