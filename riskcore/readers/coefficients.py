"""Reading a table of terms and coefficients."""

from dataclasses import replace

from riskcore.data.definitions import Definitions
from riskcore.messages import Question, RiskcoreError, parse_number
from riskcore.readers.formats import Sources, read_tables
from riskcore.readers.formats.numbers import plain_numbers

_ESTIMATE_NAMES = ("coefficient", "coefficients", "estimate", "coef", "beta", "value")


def coefficients_from(source: Sources) -> dict[str, float]:
    """From a file with a column of terms, and one of coefficients: named so, or the only other."""
    written = read_tables(source)[0]
    try:  # with this separator, 1,234 is never taken for thousands without other evidence
        table = plain_numbers(replace(written, separator=";"), Definitions())
    except Question as doubt:
        raise RiskcoreError(
            f"{doubt}".removesuffix("Say which.") + "Write one coefficient with four decimals."
        ) from None
    frame = written.frame if table.signed else table.frame  # 5% could be 5 or 0.05
    columns = {name.casefold(): name for name in frame.columns}
    terms = columns.get("term", frame.columns[0])
    others = [name for name in frame.columns if name != terms]
    estimates = next((columns[name] for name in _ESTIMATE_NAMES if name in columns), None)
    if not others or (estimates is None and len(others) != 1):
        raise RiskcoreError(
            f"{table.name} is no table of coefficients. Give it the columns 'term' and "
            "'coefficient'."
        )
    pairs = zip(frame[terms], frame[estimates or others[0]], strict=True)
    return parse_coefficients(
        [(str(term), str("" if value is None else value)) for term, value in pairs]
    )


def parse_coefficients(pairs: list[tuple[str, str]]) -> dict[str, float]:
    """From terms and their coefficients as text. A term may come only once."""
    found: dict[str, float] = {}
    for term, value in pairs:
        if " ".join(term.casefold().split()) in (" ".join(n.casefold().split()) for n in found):
            raise RiskcoreError(
                f"The term '{term}' comes twice. Give the one equation for default, with each "
                "term once."
            )
        if "," in value:  # in a coefficient, 1,234 may as well have a decimal comma
            raise RiskcoreError(
                f"'{value}' for '{term}' is not one number. Write it with no comma."
            )
        found[term.strip()] = parse_number(value, f"The coefficient of '{term}'")
    return found
