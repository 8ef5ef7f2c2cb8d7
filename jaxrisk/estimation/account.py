"""An account of several assets: its snapshot, in one currency; and its joint model."""

import dataclasses
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from jaxrisk.estimation import vix
from jaxrisk.estimation.assets import Asset, assets_of, histories_of, pays_in
from jaxrisk.estimation.bond_terms import discounted_flows, held_bond
from jaxrisk.estimation.chains import Dates
from jaxrisk.estimation.currencies import home_currency, restate
from jaxrisk.estimation.estimate import Estimate, choose_model, simulated
from jaxrisk.estimation.forecast import past_forecast, read_premium
from jaxrisk.estimation.forwards import Known
from jaxrisk.estimation.futures import Link, is_on_a_future, link_futures, offered_futures
from jaxrisk.estimation.histories import LOOKBACK, Histories, Sample, drift_of, is_historical, sample_of
from jaxrisk.estimation.holding import mark
from jaxrisk.estimation.instruments import components
from jaxrisk.estimation.levels import levels_of
from jaxrisk.estimation.observations import Observations, RateMarket
from jaxrisk.estimation.proxies import Proxy, read_proxies
from jaxrisk.estimation.rates import KEY_TERMS, curve_history, load_curve
from jaxrisk.estimation.scenarios import simulation_of
from jaxrisk.estimation.stops import forecast_on, stops_of
from jaxrisk.estimation.views import read_views
from jaxrisk.estimation.zeros import curve_model, key_weights, zero_name
from jaxrisk.files.arguments import as_date, as_years, refuse, single
from jaxrisk.files.chain import Chain
from jaxrisk.files.currencies import read_currency
from jaxrisk.files.curves import CurveQuotes
from jaxrisk.files.dated import DAY, YEAR, as_span
from jaxrisk.files.holdings import Account
from jaxrisk.files.series import Series, symbol_key
from jaxrisk.files.types import BySymbol, Day, Number, Position, Term
from jaxrisk.fitting.returns import MODELS
from jaxrisk.markets.curve import Curve
from jaxrisk.messages import arg, as_rate, counted, given_or, in_days, percent, record


def observe_account(
    account: Account,
    chains: Sequence[Chain],
    dates: Dates | None,
    known: Known,
    histories: Sequence[Series],
    lookback: float | None,
    *,
    as_of: Day | None = None,
    horizon: Term | None = None,
    spot: BySymbol | None = None,
    proxy: BySymbol | None = None,
    currency: str | None = None,
    fx: Histories | None = None,
    foreign_rate: BySymbol | None = None,
    future: BySymbol | None = None,
    curve: Any = None,
    rates: str | None = None,
) -> Observations:
    """Give each asset a price and a history. With no chains, the history sets the `dates`."""
    if nameless := [chain.source for chain in chains if not chain.underlying]:
        raise ValueError(f"{nameless[0]} does not name its underlying; write {arg('chain', 'SYMBOL=FILE')}")
    offered, given_day = offered_futures(future), as_date("as_of", as_of)
    home = home_currency(currency, fx is not None, account.positions, chains)
    positions = [*account.positions, *offered]
    proxies, links, made = _linked(positions, chains, histories, proxy)
    latest = max((one.dates[-1] for one in histories), default=np.datetime64("today"))
    today = dates.as_of if dates else given_day or latest
    chains, settling = _on_the_vix(positions, chains, links, today, dates)
    parts = [x for one in positions for x in components(one, links)]
    assets, bonds = assets_of(parts, chains, home), [one for one in parts if one["kind"] == "bond"]
    if not (assets or bonds):
        raise ValueError(f"{account.source} holds only cash, which has no risk")
    for asset in (one for one in assets if one.name in settling):
        asset.kind = "vix"
    series = histories_of(assets, histories, made, proxies)
    if dates is None:
        ends = [one.dates[-1] for one, asset in zip(series, assets) if asset.kind != "currency"]
        dates = _unquoted_dates(given_day, ends, horizon, curve, rates)
    series, units = restate(fx, home, assets, series, dates.as_of)
    leading = np.array([asset.kind not in ("currency", "vix") for asset in assets], bool)
    sample = sample_of(series, dates.as_of, lookback, mend=True, leading=leading) if series else None
    rate, prices, dividend = levels_of(
        assets, series, sample, units, chains, dates, known, spot, foreign_rate
    )
    if sample is not None:
        record("returns", None, sample.source, counted(len(assets), "asset"))
    terms = [(settling.get(asset.name, dates.as_of) - dates.as_of) / YEAR for asset in assets]
    keys = _key_terms(bonds, home, dates)
    assets += [Asset(zero_name(term), "zero") for term in keys]
    return Observations(
        kind="account",
        as_of=dates.as_of,
        horizon=dates.horizon,
        assets=tuple(asset.name for asset in assets),
        spot=np.append(prices, np.ones(keys.size)),
        dividend=np.append(dividend, np.zeros(keys.size)),
        rate=rate,
        account=account,
        history=sample,
        chains=tuple(chains),
        expiry=dates.expiry if chains else None,
        currency=home,
        units=np.append(units, np.ones(keys.size)),
        pays_in=pays_in(assets),
        kinds=tuple(asset.kind for asset in assets),
        terms=np.append(terms, keys),
        links=links,
        futures=tuple(offered),
        rates=_past_curves(curve, rates, sample, dates.as_of) if keys.size else None,
    )


def _linked(
    positions: Sequence[Position],
    chains: Sequence[Chain],
    histories: Sequence[Series],
    proxy: BySymbol | None,
) -> tuple[dict[str, Proxy], dict[str, Link], list[Series]]:
    """The proxies; the asset of each position that has none by its name; and the histories made for those."""
    underlyings = [str(chain.underlying) for chain in chains]
    named = [x.get("underlying", x["symbol"]) for x in positions if x["kind"] != "cash"] + underlyings
    proxies = read_proxies(proxy, [*named, *(x["symbol"] for x in positions if is_on_a_future(x))], histories)
    others = [one for one in positions if not vix.is_on_the_vix(one)]
    links, made = link_futures(others, underlyings, histories, proxies)
    followers = (x["symbol"] for x in positions if "value" in x and symbol_key(x["symbol"]) in proxies)
    return proxies, links | {symbol: Link(symbol) for symbol in followers}, made


def _unquoted_dates(
    as_of: np.datetime64 | None,
    ends: Sequence[np.datetime64],
    horizon: Term | None,
    curve: Any,
    rates: str | None,
) -> Dates:
    """With no chain, today is the last day of the histories, or else of the curve."""
    if ends:
        last, source = max(ends), "the history"
    elif curve is not None and (last := load_curve(curve, None, rates).as_of) is not None:
        source = "the curve"
    else:
        last, source = np.datetime64("today"), "today"
    today = given_or("as_of", as_of, last, source, str)
    day = today + as_span(as_years("horizon", horizon) or 0.25)
    dates = Dates(today, day, day)
    record("horizon", dates.horizon, "default" if horizon is None else None, in_days)
    return dates


def _on_the_vix(
    positions: Sequence[Position],
    chains: Sequence[Chain],
    links: dict[str, Link],
    today: Any,
    dates: Dates | None,
) -> tuple[list[Chain], dict[str, np.datetime64]]:
    """Link what is on the VIX to its day's asset. Gives the chains, split likewise, and those days."""
    held = [one for one in positions if vix.is_on_the_vix(one)]
    own = [chain for chain in chains if vix.is_vix(str(chain.underlying))]
    listed_days = [
        *(x["expiry"] for x in held if "expiry" in x),
        *(x for one in own for x in np.unique(one.expiry)),
    ]
    days = {one["symbol"]: vix.settlement(one, today, listed_days) for one in held}
    links |= {symbol: Link(vix.asset_name(day), "vix") for symbol, day in days.items()}
    split = [x for chain in own if dates for x in vix.by_expiry(chain, list(days.values()), dates.day)]
    settling = {vix.asset_name(day): day for day in (*days.values(), *(one.expiry[0] for one in split))}
    return [chain for chain in chains if chain not in own] + split, settling


def _key_terms(bonds: Sequence[Position], home: str | None, dates: Dates) -> np.ndarray:
    """The terms of the zeros that some bonds are mapped to."""
    used = np.zeros(KEY_TERMS.size, bool)
    for one in bonds:
        if (code := (read_currency(one["currency"] or "") or (home,))[0]) != home:
            raise ValueError(
                f"{one['symbol']} is a bond in {code}, but only the curve of {home} is modelled; let it "
                f"follow a fund with {arg('proxy', one['symbol'] + '=FUND:BETA')}, or leave it out with "
                f"{arg('exclude', one['symbol'])}"
            )
        years = discounted_flows(held_bond(one), dates.as_of.astype(date))[0]
        used |= key_weights(years - dates.horizon).any(axis=0)
    return KEY_TERMS[used]


def _past_curves(curve: Any, rates: str | None, sample: Sample | None, today: Any) -> RateMarket | None:
    """The history of curves, if their file has one: on the days of the lookback, and on some earlier."""
    if isinstance(curve := single("curve", curve), Curve | CurveQuotes | None):
        return None
    recent = np.arange(today - int(LOOKBACK) * YEAR, today + DAY) if sample is None else sample.dates
    among = [recent] if sample is None else [recent, sample.past[0][sample.past[0] < recent[0]]]
    days, zero_rates = curve_history(curve, today, rates, among)
    return RateMarket(None, None, days, zero_rates) if days.size else None


def fit_account(
    observed: Observations,
    *,
    model: str | None = None,
    drift: Number | None = None,
    vol: BySymbol | None = None,
    view: str | Sequence[str] | None = None,
    vol_premium: Number | None = None,
    scenarios: Number | None = None,
    seed: Number | None = None,
) -> Estimate:
    """Joint scenarios of all the assets. Under the model "market", one with a chain has its smile's law."""
    if not observed.chains:
        refuse(f"without {arg('chain')}", vol_premium=vol_premium)
    name, holding = choose_model(model, "market", *MODELS, vol_premium=vol_premium), mark(observed)
    sample, premium, forecasts = observed.history, read_premium(vol_premium), {}
    growth = np.full(len(observed.assets), observed.rate)
    drifts = observed.are("stock", "index future", *["future", "currency"] * is_historical(drift))
    growth[: observed.historied] = drift_of(
        drift, sample, observed.rate, observed.dividend[: observed.historied]
    )
    growth[~drifts] = observed.rate
    for at in observed.quoted() if name == "market" else ():
        if observed.kinds[at] != "vix":
            assert sample is not None
            forecasts[at] = forecast_on(observed, at, observed.day, premium) or past_forecast(
                sample.returns[:, at], observed.horizon, sample.per_year, "the history"
            )
            record(f"{observed.assets[at]} vol", forecasts[at].vol, forecasts[at].source, as_rate)
    views, worth = read_views(vol, view, observed.assets), observed.spot * holding.book.shares
    views.record_vols(observed.assets)
    if worth.min() < 0 and (None in views.vols or any(one.asset is None for one in views.tails)):
        raise ValueError(
            f"a {arg('view')} of the whole needs a book with no shorts; name an asset, as in 'SYMBOL: vol "
            "30%'"
        )
    simulation = simulation_of(name, observed, growth, worth, views, forecasts, scenarios, seed)
    if drift is None and any(one.excess for one in forecasts.values()):
        growth = growth + drifts * simulation.excess_returns()
        simulation, own = dataclasses.replace(simulation, drift=growth), growth[drifts]
        if own.size:
            shown = " to ".join(dict.fromkeys(map(percent, (own.min(), own.max()))))
            record("drift", own.squeeze(), "the rate, plus the premium on falls", shown)
    stops = stops_of(observed, forecasts, premium)
    curve = curve_model(observed, forecast=name == "market") if "zero" in observed.kinds else None
    if curve is not None:
        at_ten = float(np.linalg.norm(curve.loadings(1 / 365, np.array([10.0])))) * 365**0.5 / 10
        record("rate vol", at_ten, curve.source, f"{1e4 * at_ten:.0f} bp a year, at ten years")
    return simulated(dataclasses.replace(simulation, stops=stops, curve=curve), holding)
