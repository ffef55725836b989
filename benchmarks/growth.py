"""Each command on ten times the rows: python -m benchmarks.growth [LOANS]"""

import subprocess
import sys
import tempfile

import riskcore
from benchmarks.harness import best_time

COMMANDS = (
    "import",
    "inspect",
    "screen",
    "fit",
    "compare",
    "curves",
    "backtest",
    "forecast",
    "provisions",
    "stress",
    "limits",
    "explore",
    "movement",
    "loan",
    "cohorts",
    "option",
    "report",
)


def seconds(*arguments: str) -> float:
    command = [sys.executable, "-m", "riskcore", *arguments]
    return best_time(lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True), 1)[0]


def main() -> None:
    print(f"riskcore --help: {min(seconds('--help') for _ in range(3)):.2f} s")
    loans = int(sys.argv[1]) if len(sys.argv) > 1 else 3000
    with tempfile.TemporaryDirectory() as folder:
        sources = [
            riskcore.simulate(f"{folder}/{size}", loans=size) for size in (loans, 10 * loans)
        ]
        for command in COMMANDS:
            small, large = (
                seconds(command, str(source), "--out", f"{source}-store")
                if command == "import"
                else seconds(
                    command, f"{source}-store", *["--out", f"{source}.html"] * (command == "report")
                )
                for source in sources
            )
            print(
                f"{command}: {small:.1f} s, then {large:.1f} s; {large / small:.1f} times as long",
                flush=True,
            )


if __name__ == "__main__":
    main()
