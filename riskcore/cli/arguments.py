"""How commands declare options, and read what was typed into them."""

import inspect
from collections.abc import Callable
from copy import copy
from dataclasses import is_dataclass, replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

from typer import Option
from typer.core import TyperCommand

from riskcore.messages import RiskcoreError, parse_numbers

Choices = TypeVar("Choices")

AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
Edges = Annotated[
    list[str] | None, Option(metavar="COLUMN=A,B", help="Your own bin edges; repeatable.")
]
Exact = Annotated[bool | None, Option(help="Fit to all loans, where a sample would save time.")]
Fraction = Annotated[float | None, Option(metavar="FRACTION")]
Horizon = Annotated[int | None, Option(metavar="PERIODS", help="A year unless given.")]
PerLoan = Annotated[
    Path | None, Option(metavar="FILE", help="Write each loan's result, as CSV, Excel or Parquet.")
]


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as options, under its `heading`."""
    groups: dict[str, Any] = {}
    options: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            heading = groups[name].heading
            fields = inspect.signature(groups[name]).parameters.values()
            options += [
                each.replace(annotation=_under(heading, each.annotation)) for each in fields
            ]
        else:
            options.append(parameter)

    @wraps(command)
    def run(**values: Any) -> None:
        built = {}
        for name, group in groups.items():
            own = {field: values.pop(field) for field in inspect.signature(group).parameters}
            built[name] = group(**own)
        command(**built, **values)

    by_keyword = [option.replace(kind=option.KEYWORD_ONLY) for option in options]
    run.__dict__["__signature__"] = inspect.Signature(by_keyword)
    run.__annotations__ = {option.name: option.annotation for option in options}
    return run


def _under(heading: str, annotation: Any) -> Any:
    """An option's annotation, with the section of the help that it belongs to."""
    kind, declared = (
        get_args(annotation) if get_origin(annotation) is Annotated else (annotation, Option())
    )
    declared = copy(declared)
    declared.rich_help_panel = heading
    return Annotated[kind, declared]


class Sectioned(TyperCommand):
    """Lists a command's own options first, and then each group's under its heading."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Typer does this only in its boxed help, which is slow to load."""
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for each in self.get_params(ctx):
            heading = getattr(each, "rich_help_panel", None) or "Options"
            if record := each.get_help_record(ctx):
                is_argument = each.param_type_name == "argument"
                sections.setdefault("Arguments" if is_argument else heading, []).append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def override(choices: Choices, **given: Any) -> Choices:
    """A frozen dataclass with those fields replaced for which an option was given."""
    changes = {name: value for name, value in given.items() if value is not None}
    return replace(choices, **changes)  # type: ignore[type-var]


def pairs_of(given: list[str] | None, form: str) -> list[tuple[str, str]]:
    """The names and values of a repeatable NAME=VALUE option. `form` is how its help writes it."""
    pairs = []
    for text in given or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise RiskcoreError(f"'{text}' lacks an equals sign. Write {form}.")
        pairs.append((name.strip(), value))
    return pairs


def names_in(text: str | None) -> tuple[str, ...] | None:
    """The names in A,B,C; None if the option was not given."""
    if text is None:
        return None
    return tuple(name.strip() for name in text.split(",") if name.strip())


def parse_edges(given: list[str] | None, flag: str = "--bins") -> dict[str, tuple[float, ...]]:
    """Edges by column, from that flag."""
    return {name: parse_numbers(edges, flag) for name, edges in pairs_of(given, "COLUMN=A,B")}
