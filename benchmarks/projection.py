"""100,000 active loans projected for life: python -m benchmarks.projection"""

import tempfile

import riskcore
from benchmarks.harness import best_time
from riskcore.forecast.projection import Projector
from riskcore.scenarios.presets import preset


def main() -> None:
    sample = riskcore.read()
    with tempfile.TemporaryDirectory() as folder:
        riskcore.simulate(folder, loans=330_000)
        recent = (riskcore.Filter("month", low="2024-01"),)
        book = riskcore.read(folder, filters=recent)
    for family in ("transition", "logit"):
        projector = Projector(riskcore.fit(sample, family=family), book)
        seconds, result = best_time(lambda p=projector: p.project(preset("Severe", book)))  # type: ignore[misc]
        print(f"{result.loans:,} active loans for life, {family} model: {seconds:.2f} s")


if __name__ == "__main__":
    main()
