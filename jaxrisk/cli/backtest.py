"""`jaxrisk backtest`: the optimal hedge, rolled through a history."""

import functools
from typing import Any

import numpy as np

from jaxrisk.cli import chains, histories
from jaxrisk.cli.flags import Backtest
from jaxrisk.cli.runtime import note
from jaxrisk.cli.typed import Typed
from jaxrisk.files.output import as_csv, write_text
from jaxrisk.report.page import Page, Section, percent, term
from jaxrisk.studies.backtest import Backtest as Result
from jaxrisk.studies.backtest import backtest


def _prices(typed: Typed) -> tuple[dict[str, Any], str]:
    """Where the option prices come from: as arguments, and in words."""
    flags = typed.flags
    if flags.chain:
        typed.refuse("implied markup skew", "with --chain, which has the prices")
        return {"chains": chains.load(typed)}, "Option prices are the asks in the chains."
    skew = typed.use("skew", typed.number("skew", -0.7))
    if not flags.implied:
        markup = typed.use("markup", typed.number("markup", 1.2, positive=True))
        return (
            {"skew": skew, "markup": markup},
            (
                f"Option prices are modelled, not quoted: an SSVI smile at {markup:g} times the forecast "
                "volatility, with no spread."
            ),
        )
    typed.refuse("markup", "with --implied")
    series = histories.only(histories.load(typed, [flags.implied]), "--implied")
    in_percent = np.median(series.close) > 3
    if np.median(series.close) > 200:
        raise ValueError(
            f"--implied has values near {np.median(series.close):,.0f}, which are no volatilities"
        )
    typed.use("implied", f"{series.name}, in {'percent' if in_percent else 'decimals'}", shown=str)
    return (
        {"skew": skew, "implied": (series.dates, series.close / (100 if in_percent else 1))},
        (
            "Option prices are modelled, not quoted: an SSVI smile through the implied volatilities, with "
            "no spread."
        ),
    )


def run(flags: Backtest) -> Page:
    """Run it, and say how each strategy and the forecasts did."""
    typed = Typed(flags)
    if not flags.history:
        raise ValueError("give the --history to roll the hedge through")
    whole = histories.only(histories.load(typed, flags.history))
    series = whole.window(typed.day("as_of"))
    if series.dates.size < 2:
        raise ValueError(f"{whole.source} starts on {whole.dates[0]}, which leaves nothing to test")
    for concern in series.concerns():
        note(concern, "warning")
    measure, name = typed.measure()
    typed.use("measure", name, shown=str)
    terms = {
        key: typed.use(key, typed.term(key, default), shown=term)
        for key, default in (("horizon", 0.25), ("lookback", 5.0))
    }
    terms |= {
        key: typed.use_rate(key, typed.rate(key, default, least=0 if key == "budget" else -1))
        for key, default in (("budget", 0.01), ("rate", 0.0), ("dividend", 0.0))
    }
    terms["drift"] = typed.use_rate("drift", typed.rate("drift", terms["rate"], most=1), "the rate")
    terms["moneyness"] = typed.use_rate("moneyness", typed.rate("moneyness", 0.95, most=2, positive=True))
    pricing, priced = _prices(typed)
    result = backtest(series.dates, series.close, measure, **terms, **pricing)
    if flags.output:
        write_text(flags.output, as_csv(result.columns()))
    bare, best, _ = result.performance
    lead = (
        f"From {result.start[0]} to {result.end[-1]}, the optimal hedge returned "
        f"{percent(best.annual_return)} a year against {percent(bare.annual_return)} unhedged, "
        f"and took the realised ES from {percent(bare.es)} to {percent(best.es)} a period. {priced}"
    )
    level = f"{100 * typed.level():g}%"
    rows = [
        [
            f"fixed at {percent(terms['moneyness'], 0)}" if one.strategy == "fixed" else one.strategy,
            *map(percent, one[1:]),
        ]
        for one in result.performance
    ]
    table = [
        ["", "return a year", "drawdown", "premium a year", f"VaR {level}", f"ES {level}", "worst period"],
        *rows,
    ]
    sections = [
        Section(
            "Strategies",
            [
                (
                    f"There are {result.start.size:,} periods. The drawdown is measured between them. "
                    "The fixed put covers every share, whatever it costs."
                )
            ],
            table,
        ),
        *_plots(result, flags),
        _coverage(result),
    ]
    data = {
        "start": result.start[0],
        "end": result.end[-1],
        "periods": result.start.size,
        "modelled": result.modelled,
        "performance": result.performance,
        "coverage": result.coverage,
    }
    assumptions = (
        "Each forecast is lognormal, with the volatility of the lookback before it. "
        "The rate, drift and dividend are constant."
    )
    return Page(
        f"Backtest on {series.name}",
        lead,
        [*sections, typed.inputs(assumptions)],
        data | {"inputs": typed.record()},
    )


def _plots(result: Result, flags: Backtest) -> list[Section]:
    if not flags.report:
        return []
    from jaxrisk.report.plots import plot_backtest

    return [
        Section(title, draw=functools.partial(plot_backtest, result=result, drawdown=title == "Drawdown"))
        for title in ("Wealth", "Drawdown")
    ]


def _coverage(result: Result) -> Section:
    tests = result.coverage
    claims = {
        "Kupiec": "VaR is breached as often as forecast",
        "Christoffersen": "breaches do not cluster",
        "Du and Escanciano": "breaches go as deep as ES forecast",
    }
    rows = [
        [name, claim, f"{p:.3f}", "rejected" if p < 0.05 else "not rejected"]
        for (name, claim), p in zip(claims.items(), tests[2:])
    ]
    text = [f"Breaches of the forecast VaR: {tests.breaches}, where {tests.expected:.1f} were expected."]
    if tests.expected < 5:
        text.append("With so few expected, these tests say little.")
    return Section("Were the forecasts right?", text, [["test", "claim", "p-value", "at 5%"], *rows])
