"""The rules for serving the dashboard to other machines."""

import json
import os
import time
from dataclasses import asdict, dataclass

LOOPBACK = ("127.0.0.1", "localhost", "::1")

WORKING_DAY = 8.0
_VARIABLE = "RISKCORE_ACCESS"


@dataclass(frozen=True)
class Access:
    """`allowed` holds e-mail addresses, and domains as @example.org."""

    allowed: list[str]
    open_workshop: bool = False
    hours: float = WORKING_DAY  # that a login lasts

    @classmethod
    def from_environment(cls) -> "Access":
        """The rules that the launcher left for the server."""
        return cls(**json.loads(os.environ.get(_VARIABLE, '{"allowed": []}')))

    def export(self) -> None:
        """Leave these rules for the server that is about to start."""
        os.environ[_VARIABLE] = json.dumps(asdict(self))

    def admits(self, email: str, verified: object) -> bool:
        """Not every provider says whether an address is verified; one that denies it is heeded."""
        name, _, domain = email.lower().partition("@")
        if not (name and domain and email.isascii()) or str(verified).lower() == "false":
            return False
        return any(each.lower() in (f"{name}@{domain}", f"@{domain}") for each in self.allowed)

    def lapsed(self, issued_at: object) -> bool:
        """Whether a login is too old, by the time that its provider put on it (`iat`)."""
        if not isinstance(issued_at, int | float):
            return True
        return time.time() - issued_at > 3600 * self.hours
