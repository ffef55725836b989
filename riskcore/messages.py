"""What the library tells its users: errors, notes and progress."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches

Progress = Callable[[float, str], None]
"""Called with the share of the work done and what is being done."""


class RiskcoreError(ValueError):
    """A problem the user can put right. The message names the cause and the remedy."""


class Caution(str):
    """A note that may change a reader's trust in the result. Shown before plain notes."""


def silent(share: float, task: str) -> None:
    """Report no progress."""


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def listing(items: Iterable[object], most: int = 5) -> str:
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown(kind: str, name: str, known: Iterable[str]) -> RiskcoreError:
    """The error for a name that is not among the known ones."""
    names = list(known)
    close = get_close_matches(name, names, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    choices = f" Choose from: {listing(names, 30)}." if names else " There is none to choose from."
    return RiskcoreError(f"There is no {kind} named '{name}'.{hint}{choices}")
