"""What the library tells its users: errors, notes and progress."""

import math
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import get_args

Progress = Callable[[float, str], None]
"""Called with the share of the work done and what is being done."""


class RiskcoreError(ValueError):
    """A problem the user can put right. The message names the cause and the remedy."""


class NotLoans(RiskcoreError):
    """Nothing in a file marks it as one of loans."""


class Unsupported(RiskcoreError):
    """The data is sound, but lacks what this result needs."""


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


def check_choice(kind: str, value: str, choices: object) -> None:
    """`choices` is a Literal type."""
    if value not in get_args(choices):
        raise unknown(kind, value, get_args(choices))


def match_name(kind: str, name: str, known: Iterable[str]) -> str:
    """The known name that was meant, whatever its letter case."""
    names = list(known)
    alike = [each for each in names if each.casefold() == name.strip().casefold()]
    if name not in names and len(alike) != 1:
        raise unknown(kind, name, names)
    return name if name in names else alike[0]


class Question(RiskcoreError):
    """A file offers several series, and the user must choose among the `options` for `key`."""

    def __init__(self, message: str, key: str, options: Iterable[str]) -> None:
        super().__init__(message)
        self.key, self.options = key, list(options)


def parse_numbers(text: str, what: str) -> tuple[float, ...]:
    """Numbers separated by commas or spaces."""
    try:
        numbers = tuple(map(float, text.replace(",", " ").split()))
    except ValueError:
        numbers = (math.nan,)
    if not all(map(math.isfinite, numbers)):
        raise RiskcoreError(f"{what}: '{text}' is not a list of numbers. Write, say, 620,680.")
    return numbers
