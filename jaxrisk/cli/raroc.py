"""`jaxrisk raroc`: quotes and hedges that earn a return on risk capital."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxrisk.cli.flags import Raroc
from jaxrisk.cli.quoting import read_trade
from jaxrisk.cli.runtime import keywords
from jaxrisk.core.results import Status, failed
from jaxrisk.estimation.chains import load_chain
from jaxrisk.estimation.forwards import Known, given_spots
from jaxrisk.estimation.processes import fit_chain
from jaxrisk.estimation.snapshot import names_a_model
from jaxrisk.estimation.stock import fit_stock, observe_stock
from jaxrisk.files.arguments import as_choice, as_date, as_decimal, as_number, refuse, taken_by
from jaxrisk.files.models import describe_model, load_dated_model
from jaxrisk.fitting.processes import PROCESSES
from jaxrisk.jobs.posing import example_stock, read_measure
from jaxrisk.jobs.ranking import rank_options
from jaxrisk.markets.affine import Affine
from jaxrisk.markets.stock import Stock
from jaxrisk.messages import amount, as_rate, collect, given_or, percent, record, repeat
from jaxrisk.pricing.price import price
from jaxrisk.raroc.continuous import continuous_raroc
from jaxrisk.raroc.static import max_raroc, raroc_quote
from jaxrisk.report.market import measure_name
from jaxrisk.report.page import Page, Section, fields

_EXAMPLE = {"spot": 100.0, "drift": 0.02, "vol": 0.15, "rate": 0.02}


def run(flags: Raroc) -> Page:
    """Quote one option, or rank a chain's."""
    name, given = (flags.model or "").lower(), keywords(flags)
    modelled = name in PROCESSES or not names_a_model(flags.model or "")
    if flags.chain and not modelled:
        reason = "with --chain, which ranks the listed options at their quotes unless --model is one to fit"
        return rank_options(**taken_by(rank_options, given, reason)).page()
    measure = read_measure(flags.measure, flags.level)
    refuse("without --price or --rebalance", side=None if flags.price or flags.rebalance else flags.side)
    refuse("without --capital", surplus=None if flags.capital else flags.surplus)
    if not flags.rebalance:
        refuse("without --rebalance", cost=flags.cost, seed=flags.seed)
    stock: Any = _process(flags) if modelled else _lognormal(given)
    option, called, target = read_trade(flags, float(stock.spot))
    if flags.rebalance:
        from jaxrisk.cli.rebalanced import rebalanced_page

        return rebalanced_page(flags, stock, option, measure, called, target)
    quote = jax.device_get(raroc_quote(stock, option, measure, target=target))
    fair = float(price(stock, option).price)
    data = fields(quote) | {"model_price" if modelled else "black_scholes": fair}
    if failed(quote.status):
        return Page("RAROC", quote.message, [], data, failed=True)
    table = [
        ["", "price", "shares to hold", "capital"],
        ["buy", amount(quote.bid), f"{0 - quote.bid_ratio:+.4f}", amount(quote.bid_capital)],
        ["sell", amount(quote.ask), f"{quote.ask_ratio + 0:+.4f}", amount(quote.ask_capital)],
    ]
    text = f"The hedge is held to expiry, and the capital is the hedged trade's {measure_name(measure)} then."
    sections = [
        Section(
            "Quote", [f"{text} {'The model' if modelled else 'Black-Scholes'} gives {amount(fair)}."], table
        )
    ]
    if flags.price:
        side, paid = as_choice("side", flags.side, "seller", "buyer"), as_number("price", flags.price)
        trade = jax.device_get(max_raroc(stock, option, measure, price=paid, side=side))
        sections.append(_trade_section(trade, side, paid))
        data |= {name: getattr(trade, name) for name in ("raroc", "ratio", "mean", "risk")}
    if flags.capital:
        surplus = given_or(
            "surplus", as_decimal("surplus", flags.surplus, most=10, least=0), 0.02, shown=as_rate
        )
        capital = as_number("capital", flags.capital, positive=True)
        hedge = continuous_raroc(stock, option, capital=capital, surplus=surplus)
        sections.append(_continuous_section(jax.device_get(hedge)))
        data["continuous"] = fields(hedge)
    lead = (
        f"To earn {percent(target, 0)} on its risk capital, buy {called} at {amount(quote.bid)} or less, or "
        f"sell it at {amount(quote.ask)} or more."
    )
    lead += f" {quote.message}" if quote.status == Status.CROSSED else ""
    return Page("RAROC", lead, sections, data)


def _lognormal(given: dict[str, Any]) -> Stock:
    """The stock that the flags describe, or else the example."""
    refuse(
        "without --chain",
        **{name: given.get(name) for name in ("expiry", "top", "model", "view", "vol_premium")},
    )
    if not given.keys() & {"history", "spot", "vol"}:
        return example_stock(_EXAMPLE, given)
    with collect() as log:
        observed = observe_stock(**taken_by(observe_stock, given))
        stock = fit_stock(observed, model="lognormal", drift=given.get("drift"), vol=given.get("vol")).market
    repeat({name: one for name, one in log.inputs.items() if name not in ("shares", "model")}, log.notes)
    return stock


def _process(flags: Raroc) -> Affine:
    """Heston, Merton or Bates, fitted to the chain or saved, at any spot and rates that are given."""
    refuse("to this model, since a continuous hedge needs a lognormal stock", capital=flags.capital)
    unused = ("vol", "history", "view", "vol_premium", "lookback", "top", "expiry")
    refuse("to a model that has its own parameters", **{name: getattr(flags, name) for name in unused})
    name, spot = flags.model or "", given_spots(flags.spot).get(0)
    known = Known.read(flags.rate, flags.curve, flags.rates, flags.dividend)
    if name.lower() in PROCESSES:
        if not flags.chain:
            raise ValueError(
                f"--model {name} needs a --chain to fit; or give a file from `jaxrisk fit --chain`"
            )
        chain = load_chain(flags.chain, as_date("as_of", flags.as_of))
        market: Any = fit_chain(name.lower(), chain, known, spot).result.model
    else:
        refuse("to a saved model", chain=flags.chain, curve=flags.curve)
        market, as_of = load_dated_model(name)
        if not isinstance(market, Affine):
            raise ValueError(
                f"{name} is a model of interest rates; `jaxrisk fit --chain` saves one of a stock"
            )
        market.check_flat("this command")
        record("model", describe_model(market)["model"], f"{name}, of {as_of}" if as_of else name, str)
        spot = given_or("spot", spot, float(market.spot), name)
        rate, dividend = (
            given_or(x, getattr(known, x), float(getattr(market, x)), name, as_rate)
            for x in ("rate", "dividend")
        )
        premium = float(market.drift - market.rate)
        market = dataclasses.replace(market, spot=spot, drift=rate + premium, rate=rate, dividend=dividend)
    source = "the rate" if market.drift == market.rate else name
    drift = given_or("drift", as_decimal("drift", flags.drift, most=1), float(market.drift), source, as_rate)
    return dataclasses.replace(market, drift=drift)


def _trade_section(trade: Any, side: str, price: float) -> Section:
    shares = trade.ratio * (1 if side == "seller" else -1) + 0
    row = [percent(trade.raroc), f"{shares:+.4f}", amount(trade.mean), amount(trade.risk)]
    header = ["RAROC", "shares to hold", "mean profit", "capital"]
    return Section(f"The {side}'s best hedge at {amount(price)}", table=[header, row])


def _continuous_section(hedge: Any) -> Section:
    def words(low: float, high: float) -> str:
        if low == 0:
            return "at every price" if np.isinf(high) else f"below {amount(high)}"
        return f"above {amount(low)}" if np.isinf(high) else f"between {amount(low)} and {amount(high)}"

    prices = ", or ".join(words(*ends) for ends in hedge.intervals if np.isfinite(ends[0]))
    success = f"The hedge succeeds if the stock ends {prices}, with a chance of {percent(hedge.success)}."
    return Section("Hedged continuously", [f"The RAROC is {percent(hedge.raroc)}. {success}"])
