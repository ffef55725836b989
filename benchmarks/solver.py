"""The solver against other logistic regressions: python -m benchmarks.solver"""

import argparse

import numpy as np
from glum import GeneralizedLinearRegressor
from sklearn.linear_model import LogisticRegression
from statsmodels.discrete.discrete_model import Logit

from benchmarks.harness import best_time, report
from riskcore.compute import Flags, Floats
from riskcore.data.partition import PARTITION_ROWS
from riskcore.models.estimation.solver import Chunk, solve


def problem(rows: int, columns: int) -> tuple[Floats, Flags]:
    """Correlated covariates, a quarter of them dummies, and an event rate near 1%."""
    random = np.random.default_rng(0)
    x = random.standard_normal((columns, rows))
    x[2:] += 0.5 * x[1]
    x[-columns // 4 :] = x[-columns // 4 :] > 0.5
    x[0] = 1
    beta = np.append(-5.0, random.normal(0, 0.2, columns - 1))
    return x, random.logistic(size=rows) < beta @ x


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    rows = parser.parse_args().rows
    x, y = problem(rows, 20)
    parts = [slice(start, start + PARTITION_ROWS) for start in range(0, rows, PARTITION_ROWS)]
    ours, solution = best_time(lambda: solve([Chunk(x[:, part], y[part]) for part in parts]))
    peers = {
        "glum": GeneralizedLinearRegressor(family="binomial", alpha=0, gradient_tol=1e-8),
        "scikit-learn": LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-8),
    }
    layouts = (x[1:].T, np.ascontiguousarray(x[1:].T))
    outcome = y.astype(float)
    for name, peer in peers.items():
        # Each peer gets whichever memory layout suits it better.
        theirs = min(best_time(lambda p=peer, a=a: p.fit(a, outcome), 2)[0] for a in layouts)  # type: ignore[misc]
        gap = np.abs(np.append(peer.intercept_, peer.coef_) - solution.estimates).max()
        if gap > 1e-6:
            raise SystemExit(f"The estimates differ from {name}'s by {gap:.1e}.")
        report(f"Solver, {rows:,} rows by 20", ours, name, theirs, f"; estimates within {gap:.0e}")
    theirs, fitted = best_time(lambda: Logit(outcome, x.T).fit(disp=False), 1)
    np.testing.assert_allclose(fitted.params, solution.estimates, atol=1e-6)
    report(f"Solver, {rows:,} rows by 20", ours, "statsmodels", theirs)


if __name__ == "__main__":
    main()
