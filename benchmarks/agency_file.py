"""A simulated file in Fannie Mae's layout: python -m benchmarks.agency_file OUT ROWS"""

import sys
import tempfile
from pathlib import Path

import polars as pl

import riskcore

_ROWS_PER_LOAN = 57


def fannie_mae_lines(loans: pl.DataFrame, width: int = 108) -> pl.DataFrame:
    """The simulator's rows as a frame with a column per field."""
    column = pl.col
    month = "%m%Y"
    sold = column("exit") == "Foreclosed"
    ended = column("exit").is_not_null()
    age = (column("month") - column("origination_month")).dt.total_days() // 30
    maturity = column("origination_month").dt.offset_by(pl.format("{}mo", "term_months"))
    fields = {
        2: column("loan_id").str.replace("SIM-", "90000"),
        3: column("month").dt.strftime(month),
        4: column("channel").str.head(1),
        5: pl.lit("Simulated Lender, N.A."),
        6: pl.lit("Simulated Servicer, LLC"),
        8: column("interest_rate"),
        9: column("interest_rate"),
        10: column("original_balance"),
        12: pl.when(ended | (age < 6)).then(0.0).otherwise("balance"),
        13: column("term_months"),
        14: column("origination_month").dt.strftime(month),
        16: age,
        17: column("term_months") - age,
        19: maturity.dt.strftime(month),
        20: column("original_ltv").cast(int),
        21: column("original_ltv").cast(int),
        23: column("dti").cast(int),
        24: column("credit_score").cast(int),
        27: column("purpose").str.head(1),
        30: column("occupancy").str.head(1),
        31: column("region").str.head(2).str.to_uppercase(),
        40: (column("days_past_due") // 30).cast(str).str.zfill(2),
        41: pl.lit("0" * 48),
        44: pl.when(sold).then(pl.lit("09")).when(ended).then(pl.lit("01")),
        46: pl.when(ended).then("balance"),
        51: pl.when(sold).then(column("month").dt.strftime(month)),
        53: pl.when(sold).then(column("month").dt.strftime(month)),
        59: column("balance") - column("realised_loss"),
    }
    constants = {22: "1", 26: "N", 28: "SF", 29: "1", 32: "00000", 33: "000", 35: "FRM", 42: "N"}
    return loans.select(
        fields.get(place, pl.lit(constants.get(place), pl.String)).alias(str(place))
        for place in range(1, width + 1)
    )


def write(out: Path, rows: int) -> None:
    with tempfile.TemporaryDirectory() as folder, out.open("wb") as file:
        riskcore.simulate(folder, loans=rows // _ROWS_PER_LOAN + 1000)
        loans = pl.read_parquet(Path(folder) / "loans.parquet").head(rows)
        for piece in loans.iter_slices(500_000):
            fannie_mae_lines(piece).write_csv(
                file, separator="|", include_header=False, quote_style="never"
            )


if __name__ == "__main__":
    write(Path(sys.argv[1]), int(sys.argv[2]))
