"""A Fannie Mae file to a Portfolio, against pandas just reading it: python -m benchmarks.reading"""

import tempfile
from pathlib import Path

from benchmarks import agency_file
from benchmarks.harness import isolated, report
from riskcore.readers.agency import recognise
from riskcore.readers.formats import unpack

ROWS = 5_000_000


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.csv"
        agency_file.write(path, ROWS)
        file = recognise(unpack(path)[0])
        assert file
        used = [position - 1 for position in file.positions]
        ours, peak = isolated("from riskcore import read", f"read({str(path)!r})")
        job = f"pandas.read_csv({str(path)!r}, sep='|', header=None, usecols={used})"
        theirs, their_peak = isolated("import pandas", job)
    memory = f"; peak memory {peak:.2f} GB against {their_peak:.2f}"
    report(
        f"{ROWS:,} rows to a Portfolio", ours, f"pandas reading {len(used)} columns", theirs, memory
    )


if __name__ == "__main__":
    main()
