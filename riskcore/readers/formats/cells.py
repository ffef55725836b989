"""Cells as text or numbers."""

import polars as pl

_BLANKS = ["", ".", "-", "?", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"]

SAMPLE_CELLS = 20_000
NEARLY_ALL = 0.9
_LONGEST_EXAMPLE = 40


def sample_cells(column: pl.Series) -> pl.Series:
    """The filled cells among an even sample of a column, as text."""
    return as_text(column.gather_every(1 + len(column) // SAMPLE_CELLS)).drop_nulls()


def as_text(column: pl.Series) -> pl.Series:
    """Trimmed text, null where the cell is blank or a usual word for blank."""
    if column.dtype.is_float():
        column = column.fill_nan(None)
        if (column == column.round()).all():
            column = column.cast(pl.Int64, strict=False)
    text = column.cast(pl.String)
    if column.dtype.is_integer():
        return text
    text = text.str.strip_chars()
    return text.set(text.is_in(_BLANKS).fill_null(False), None)


def distinct(column: pl.Series) -> pl.Series:
    """Each cell once, in the order met."""
    return column.filter(_starts_run(column)).unique(maintain_order=True)


def looked_up(column: pl.Series, cells: pl.Series, values: pl.Series) -> pl.Series:
    """For each row, the value that stands beside its cell; null if that is not among `cells`."""
    starts = _starts_run(column)
    by_run = column.filter(starts).replace_strict(
        cells, values, default=None, return_dtype=values.dtype
    )
    return by_run.gather(starts.cum_sum() - 1)


def _starts_run(column: pl.Series) -> pl.Series:
    """A loan's rows mostly repeat a cell, so work is done on the first of each run."""
    first = pl.Series(values=[True]).head(len(column))
    return first.append(column.ne_missing(column.shift())[1:]).rechunk()


def as_numbers(column: pl.Series) -> pl.Series:
    """Finite floats, null where the cell is blank or no number."""
    if not (column.dtype.is_numeric() or column.dtype == pl.Boolean):
        column = column.cast(pl.String).str.strip_chars()
    numbers = column.cast(pl.Float64, strict=False)
    if numbers.is_finite().all():
        return numbers
    return numbers.set(numbers.is_finite().not_().fill_null(False), None)


def is_numeric(column: pl.Series, share: float = NEARLY_ALL) -> bool:
    """Whether nearly all filled cells are numbers. Codes with leading zeros are not."""
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        return True
    if column.dtype.is_temporal() or column.dtype in (pl.Categorical, pl.Enum):
        return False
    text = sample_cells(column)
    if text.is_empty():
        text = as_text(column).drop_nulls()
    if text.str.contains(r"^0\d+$").any():
        return False
    return as_numbers(text).count() >= share * len(text)


def holds_numbers(column: pl.Series) -> bool:
    """For a column whose name promises numbers: stray cells are reported, not decisive."""
    return is_numeric(column, share=0.5)


def as_levels(column: pl.Series, any_case: bool = False) -> pl.Series:
    """Text stored once per distinct value, in sorted order; with `any_case`, CA and ca are one."""
    if column.dtype.is_float() or column.null_count() == len(column):
        column = as_text(column)
    # Each distinct cell is cleaned once.
    cells = distinct(column).drop_nulls()
    if column.dtype.is_integer():  # such as ids, which are many and need no cleaning
        names = cells.cast(pl.String)
        return looked_up(column, cells, names.cast(pl.Enum(names.sort())))
    text = as_text(cells).to_list()
    key = str.lower if any_case else str
    # Of spellings that count as one, the first in sorted order stands for all.
    spelling = {key(cell): cell for cell in sorted(filter(None, text), reverse=True)}
    levels = [spelling[key(cell)] if cell else None for cell in text]
    kind = pl.Enum(sorted(spelling.values()))
    if column.dtype == pl.Categorical:
        # Looked up by code, with place 0 for blanks.
        codes = cells.to_physical().cast(pl.Int64).fill_null(-1) + 1
        by_code = dict(zip(codes, levels, strict=True))
        lookup = pl.Series(column.name, list(map(by_code.get, range(max(by_code) + 1))), kind)
        return lookup.gather((column.to_physical() + 1).fill_null(0))
    return looked_up(column, cells, pl.Series(levels, dtype=kind))


def examples_of(column: pl.Series, most: int = 3) -> tuple[str, ...]:
    """The first few different cells that are not blank."""
    cells = as_text(column.head(SAMPLE_CELLS)).drop_nulls().unique(maintain_order=True)
    return tuple(cells.head(most).str.slice(0, _LONGEST_EXAMPLE))
