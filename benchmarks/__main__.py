"""Every speed and memory benchmark, or those named: python -m benchmarks [NAME ...]"""

import subprocess
import sys

NAMES = (
    "solver",
    "fitting",
    "backtest",
    "reading",
    "screening",
    "projection",
    "option_and_mixtures",
    "dashboard",
    "explore",
    "waiting",
    "visitors",
    "growth",
    "scale",
)

for name in sys.argv[1:] or NAMES:
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
