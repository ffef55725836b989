"""The rules for serving the dashboard to other machines."""

import json
import os
import time
import tomllib
from dataclasses import asdict, dataclass
from importlib.util import find_spec
from pathlib import Path

from riskcore.messages import RiskcoreError, listing

LOOPBACK = ("127.0.0.1", "localhost", "::1")

WORKING_DAY = 8.0
_MOST_HOURS = 30 * 24  # as long as Streamlit's cookie lasts
_VARIABLE = "RISKCORE_ACCESS"
_LOGIN_KEYS = ("redirect_uri", "cookie_secret", "client_id", "client_secret", "server_metadata_url")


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

    def check(self, host: str, login: Path | None) -> None:
        """Refuse to start a server that would be open by mistake."""
        if bool(login) != bool(self.allowed) or (login and self.open_workshop):
            raise RiskcoreError("A login needs both --login and --allow, and no --open-workshop.")
        if host not in LOOPBACK and not (login or self.open_workshop):
            raise RiskcoreError(
                f"On {host}, anyone who can reach this machine could use the dashboard. Require a "
                "login (--login FILE --allow ADDRESS), or add --open-workshop."
            )
        if wrong := [each for each in self.allowed if each.count("@") != 1 or "," in each]:
            raise RiskcoreError(
                f"--allow takes one address or @domain at a time, not {listing(wrong)}."
            )
        if not 0 < self.hours <= _MOST_HOURS:
            raise RiskcoreError(f"--login-hours must be above 0, and at most {_MOST_HOURS}.")
        if login:
            _check_login(login)


def _check_login(file: Path) -> None:
    try:
        settings = tomllib.loads(file.read_text(encoding="utf-8")).get("auth", {})
    except ValueError as error:
        raise RiskcoreError(f"{file} is not TOML ({error}). Correct it.") from None
    if file.suffix != ".toml":
        raise RiskcoreError(f"The name of {file} must end in .toml. Rename it.")
    if missing := [key for key in _LOGIN_KEYS if not settings.get(key)]:
        raise RiskcoreError(f"{file} lacks {listing(missing)} under [auth]. Add them.")
    if not find_spec("authlib"):
        raise RiskcoreError("A login needs Authlib: pip install 'riskcore[login]'.")
