"""Screen, fit and project 200 million simulated loan-months: python -m benchmarks.scale [STORE]"""

import shutil
import sys
import tempfile

from benchmarks.harness import isolated

LOANS = 3_640_000
_FREE_GIGABYTES = 20
_ANALYSIS = """portfolio = riskcore.read({store!r})
riskcore.screen(portfolio)
model = riskcore.fit(portfolio)
print(portfolio, model, riskcore.project(model, portfolio), file=sys.stderr)"""


def analyse(store: str) -> None:
    seconds, peak = isolated("import riskcore, sys", _ANALYSIS.format(store=store))
    print(f"Screen, fit and project: {seconds:.0f} s, {peak:.2f} GB")


def main() -> None:
    if len(sys.argv) > 1:
        return analyse(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        if shutil.disk_usage(folder).free < _FREE_GIGABYTES * 1e9:
            raise SystemExit(f"This needs {_FREE_GIGABYTES} GB free in the temporary folder.")
        store = f"{folder}/store"
        setup = f"import riskcore; riskcore.simulate({folder!r}, loans={LOANS})"
        seconds, peak = isolated(setup, f"riskcore.import_loans({folder!r}, out={store!r})")
        print(f"Import: {seconds:.0f} s, {peak:.2f} GB")
        return analyse(store)


if __name__ == "__main__":
    main()
