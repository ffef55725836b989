"""A Python script that reproduces a report. Users' text enters it only as string literals."""

import json
from dataclasses import replace

from riskcore.data.portfolio import Portfolio
from riskcore.study import Study

_WIDTH = 88


def script(portfolio: Portfolio, study: Study) -> str:
    """The fitted model is spelt out only if it came from other data."""
    if not (study.fitted and (study.fitted.approved or study.fitted.differences(portfolio))):
        study = replace(study, fitted=None)
    study = replace(study, results=None)
    text = json.dumps(json.loads(study.to_json()), separators=(",", ":"))
    files = [
        f"    riskcore.simulate('simulated', **{given!r}),"
        if kind == "simulation"
        else f"    {kind}={given!r},"
        for kind, given in portfolio.sources.items()
        if given
    ]
    lines = [
        "import riskcore",
        "",
        "study = riskcore.Study.from_json(",
        *(f"    {text[start : start + _WIDTH]!r}" for start in range(0, len(text), _WIDTH)),
        ")",
        "portfolio = riskcore.read(",
        *files,
        "    definitions=study.definitions,",
        ")",
        "analysis = riskcore.Analysis(portfolio, study)",
        "print(analysis.ranking().table, analysis.model().table)",
    ]
    if portfolio.timed:
        lines += [
            "for scenario in study.compared_scenarios:",
            "    print(analysis.projection(scenario))",
            "print(analysis.backtest().windows)",
        ]
    return "\n".join([*lines, 'riskcore.write_report(portfolio, study, "reproduced.html")', ""])
