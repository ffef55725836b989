"""Checking the options for serving the dashboard to other machines."""

import tomllib
from importlib.util import find_spec
from pathlib import Path

from riskcore.hosting import LOOPBACK, Access
from riskcore.messages import RiskcoreError, listing

_MOST_HOURS = 30 * 24  # as long as Streamlit's cookie lasts
_LOGIN_KEYS = ("redirect_uri", "cookie_secret", "client_id", "client_secret", "server_metadata_url")


def check_access(access: Access, host: str, login: Path | None) -> None:
    """Refuse to start a server that would be open by mistake."""
    if bool(login) != bool(access.allowed) or (login and access.open_workshop):
        raise RiskcoreError("A login needs both --login and --allow, and no --open-workshop.")
    if host not in LOOPBACK and not (login or access.open_workshop):
        raise RiskcoreError(
            f"On {host}, anyone who can reach this machine could use the dashboard. Require a "
            "login (--login FILE --allow ADDRESS), or add --open-workshop."
        )
    if wrong := [each for each in access.allowed if each.count("@") != 1 or "," in each]:
        raise RiskcoreError(
            f"--allow takes one address or @domain at a time, not {listing(wrong)}."
        )
    if not 0 < access.hours <= _MOST_HOURS:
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
