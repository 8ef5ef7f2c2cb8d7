"""`jaxrisk backtest`: the optimal hedge, rolled through a history."""

import functools

from jaxrisk.analysis.coverage import Coverage
from jaxrisk.files.output import as_csv, write_text
from jaxrisk.report.page import Page, Section, percent
from jaxrisk.workflow.backtest import backtest_files
from jaxrisk.workflow.request import Request

_CLAIMS = {
    "Kupiec": "VaR is breached as often as forecast",
    "Christoffersen": "breaches do not cluster",
    "Du and Escanciano": "breaches go as deep as ES forecast",
}
_ASSUMED = (
    "Each forecast is lognormal, with the volatility of the lookback before it. "
    "The rate, drift and dividend are constant."
)


def run(request: Request) -> Page:
    """Run it, and say how each strategy and the forecasts did."""
    result, name, prices = backtest_files(request)
    if path := request.text("output"):
        write_text(path, as_csv(result.columns()))
    bare, best, _ = result.performance
    lead = (
        f"From {result.start[0]} to {result.end[-1]}, the optimal hedge returned "
        f"{percent(best.annual_return)} a year against {percent(bare.annual_return)} unhedged, "
        f"and took the realised ES from {percent(bare.es)} to {percent(best.es)} a period. {prices}"
    )
    level, fixed = f"{100 * request.level():g}%", f"fixed at {percent(request.inputs['moneyness'].value, 0)}"
    header = ["", "return a year", "drawdown", "premium a year", f"VaR {level}", f"ES {level}"]
    rows = [[strategy.replace("fixed", fixed), *map(percent, rest)] for strategy, *rest in result.performance]
    text = (
        f"There are {result.start.size:,} periods. The drawdown is measured between them. "
        "The fixed put covers every share, whatever it costs."
    )
    sections = [Section("Strategies", [text], [[*header, "worst period"], *rows])]
    if request.has("report"):
        from jaxrisk.report.plots import plot_backtest

        for title in ("Wealth", "Drawdown"):
            draw = functools.partial(plot_backtest, result=result, drawdown=title == "Drawdown")
            sections.append(Section(title, draw=draw))
    sections += [_coverage_section(result.coverage), request.inputs_section(_ASSUMED)]
    data = {"start": result.start[0], "end": result.end[-1], "periods": result.start.size}
    data |= {"modelled": result.modelled, "performance": result.performance, "coverage": result.coverage}
    return Page(f"Backtest on {name}", lead, sections, data | request.inputs_data())


def _coverage_section(tests: Coverage) -> Section:
    rows = [
        [name, claim, f"{p:.3f}", "rejected" if p < 0.05 else "not rejected"]
        for (name, claim), p in zip(
            _CLAIMS.items(), (tests.kupiec, tests.christoffersen, tests.du_escanciano)
        )
    ]
    text = [f"Breaches of the forecast VaR: {tests.breaches}, where {tests.expected:.1f} were expected."]
    if tests.expected < 5:
        text.append("With so few expected, these tests say little.")
    return Section("Were the forecasts right?", text, [["test", "claim", "p-value", "at 5%"], *rows])
