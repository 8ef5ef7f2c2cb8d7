"""Print the evidence in docs/market.md, from a folder of the vendors' files that it names."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas

import jaxrisk as jr
from jaxrisk.fitting.forecast import VOL_RESPONSE
from jaxrisk.jobs.backtest import Tested, backtest_files
from jaxrisk.portfolio.revalue import OptionTerms, quoted_vols

SERIES = {
    "S&P 500": ("stooq_spx", "1995-01-01"),
    "Hang Seng": ("yahoo_hang_seng", None),
    "Nikkei": ("yahoo_nikkei", None),
    "MSFT": ("yahoo_msft", None),
    "AAPL": ("yahoo_aapl", None),
}


def file(folder: Path, start: str) -> str:
    """The one file whose name starts so."""
    return str(next(folder.glob(f"*/{start}*")))


def tested(folder: Path, history: str, **flags: Any) -> Tested:
    """`jaxrisk backtest`, at one month unless the flags say otherwise."""
    return backtest_files(**{"history": file(folder, history), "horizon": "1m"} | flags)


def forecasts(folder: Path) -> None:
    """The default law's one-month VaR against the lognormal's, on all years and on the later ones."""
    cases = [(name, *case, None, "2000-01-01") for name, case in SERIES.items()]
    cases.append(("S&P 500, from the VIX", *SERIES["S&P 500"], file(folder, "cboe_vix_"), "2005-01-01"))
    for name, history, start, implied, later in cases:
        whole, late = (tested(folder, history, start=day, implied=implied).scores for day in (start, later))
        (low, high), old, new = whole[-1].change_interval, whole[0], whole[-1]
        print(
            f"| {name} | {new.change:.1%} ({low:.0%} to {high:+.0%}) | {new.breached:.1%} | "
            f"{new.breached_stressed:.1%} | {old.breached_stressed:.1%} | {late[-1].change:.1%} | "
            f"{late[-1].breached_stressed:.1%} |"
        )


def smiles(folder: Path) -> None:
    """Every expiry from a week to a year, with each root apart."""
    for path in sorted([*folder.glob("chains/cboe_spx*"), *folder.glob("chains/spy_chain*")]):
        whole, fits = jr.read_chain(path), []
        for root in np.unique(whole.root):
            found = jr.chain_smiles(whole.take(whole.root == root))
            fits += [fit for day, fit in found.items() if 7 <= (day - whole.as_of).astype(int) <= 366]
        inside, quotes, apart = np.array([(fit.inside, fit.quotes, fit.arbitrage) for fit in fits]).T
        print(
            f"| {path.stem} | {len(fits)} | {quotes.sum():,} | {inside.sum() / quotes.sum():.1%} | "
            f"{np.min(inside / quotes):.1%} | {apart.sum()} |"
        )


def real_quotes(folder: Path) -> None:
    """The monthly SPY puts, at 0.4% a period."""
    files = {"chain": file(folder, "optionsdx"), "curve": file(folder, "fred_dtb3")}
    found = tested(folder, "spy_1999", **files, horizon="45d", budget="0.4%")
    for one in found.comparison:
        es, paired = (
            f"{low:.1%} to {high:.1%}" for low, high in (one.es_interval, one.es_over_optimal_interval)
        )
        figures = f"{one.spent:.2%} | {one.mean:.2%} | {one.es:.1%} ({es}) | {one.worst:.1%}"
        print(f"| {one.strategy} | {figures} | {paired} |")
    print(*found.scores, sep="\n")


def protective_put(folder: Path) -> tuple[float, float]:
    """The yearly returns of a modelled monthly 5% put, and of Cboe's PPUT index."""
    files = {"implied": "cboe_vix_", "skew": "cboe_skew", "curve": "us_treasury_par_yields_1990"}
    flags = {name: file(folder, start) for name, start in files.items()}
    result = tested(
        folder, "stooq_spx", **flags, third_fridays=True, dividend="2.1%", as_of="2017-08-31"
    ).result
    index = jr.read_history(file(folder, "cboe_strategy"))["PPUT"]
    first, last = (index.window(day).close[-1] for day in (result.start[0], result.end[-1]))
    years = (result.end[-1] - result.start[0]) / np.timedelta64(365, "D")
    return result.performance[2].annual_return, (last / first) ** (1 / years) - 1


def second_quotes(folder: Path, response: float) -> dict[str, tuple[float, float]]:
    """The rms and the mean error of a put's value some weeks on, in basis points of the spot, from 2017."""
    rows = pandas.read_csv(
        file(folder, "optionsdx"), parse_dates=["date", "expiration", "later_date"]
    ).dropna()
    rows = rows[(rows.date >= "2017") & (rows.bid > 0.05) & (rows.later_bid > 0) & (rows.bid <= rows.ask)]
    years, left = ((rows.expiration - day).dt.days.to_numpy() / 365 for day in (rows.date, rows.later_date))
    strike, spot, later = (rows[name].to_numpy() for name in ("strike", "spot", "later_spot"))
    vols = quoted_vols(jr.Quotes(strike, rows.bid.to_numpy(), rows.ask.to_numpy()), years, spot, spot, 1.0)
    value = OptionTerms(strike, False, 1.0, 1.0, vols * left**0.5, spot, response).value(later)
    errors = 1e4 * (np.asarray(value) - (rows.later_bid + rows.later_ask).to_numpy() / 2) / spot
    cases = {"all": errors, "after a fall of 3% or more": errors[later < 0.97 * spot]}
    return {name: (float(np.sqrt(np.mean(x**2))), float(x.mean())) for name, x in cases.items()}


def main() -> None:
    """Run the parts that are asked for."""
    parts = {
        "forecasts": forecasts,
        "smiles": smiles,
        "quotes": real_quotes,
        "pput": lambda folder: print("modelled {:.2%}, PPUT {:.2%}".format(*protective_put(folder))),
        "response": lambda folder: print(*(second_quotes(folder, x) for x in (0.0, VOL_RESPONSE)), sep="\n"),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with the subfolders chains, curves, indices and prices")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jr.DataWarning)
    for name in arguments.only:
        print(f"\n{name}")
        parts[name](arguments.folder)


if __name__ == "__main__":
    main()
