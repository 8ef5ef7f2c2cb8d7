"""`jaxrisk raroc`: quotes and hedges that earn a return on risk capital."""

from typing import Any

import jax
import numpy as np

from jaxrisk.cli import chains
from jaxrisk.cli.flags import Raroc
from jaxrisk.cli.runtime import fields
from jaxrisk.cli.stock_case import quoted_stock, typed_stock
from jaxrisk.cli.typed import Typed
from jaxrisk.core.results import Status, failed
from jaxrisk.files.dated import YEAR
from jaxrisk.markets.stock import black_scholes
from jaxrisk.options import Call, Put, Spread
from jaxrisk.raroc.continuous import continuous_raroc
from jaxrisk.raroc.static import max_raroc, raroc_quote
from jaxrisk.report.page import Page, Section, amount, figure, percent, term

EXAMPLE = {"spot": 100.0, "drift": 0.02, "vol": 0.15, "rate": 0.02}


def typed_option(typed: Typed, spot: float) -> tuple[Any, str]:
    """The option that the flags describe, and its name."""
    kind, strike = (
        typed.choice("kind", "call", "put", "straddle"),
        typed.use("strike", typed.number("strike", spot, positive=True, of=spot), "the spot"),
    )
    expiry = typed.use("horizon", typed.term("horizon", 1.0), shown=term)
    call, put = Call(strike, expiry), Put(strike, expiry)
    return {"call": call, "put": put}.get(kind) or call + put, f"the {figure(strike)} {kind}"


def run(flags: Raroc) -> Page:
    """Quote one option, or rank a chain's."""
    typed = Typed(flags)
    measure, name = typed.measure()
    typed.use("measure", name, shown=str)
    if flags.chain:
        return _ranking(typed, measure)
    typed.refuse("expiry top", "without --chain")
    typed.refuse(
        "side" * (not flags.price) + " surplus" * (not flags.capital), "without --price or --capital"
    )
    stock = typed_stock(typed, EXAMPLE).stock
    option, called = typed_option(typed, float(stock.spot))
    target = typed.use_rate("target", typed.rate("target", 0.25, most=3, least=0))
    quote, fair = jax.device_get(
        (raroc_quote(stock, option, measure, target=target), black_scholes(stock, option))
    )
    data = fields(quote) | {"black_scholes": fair}
    if failed(quote.status):
        return Page("RAROC", quote.message, [typed.inputs()], data, failed=True)
    rows = [
        ["buy", amount(quote.bid), f"{0 - quote.bid_ratio:+.4f}", amount(quote.bid_capital)],
        ["sell", amount(quote.ask), f"{quote.ask_ratio + 0:+.4f}", amount(quote.ask_capital)],
    ]
    text = [
        (
            f"The hedge is held to expiry, and the capital is the hedged trade's {name} then. "
            f"Black-Scholes gives {amount(fair)}."
        )
    ]
    sections = [Section("Quote", text, [["", "price", "shares to hold", "capital"], *rows])]
    if flags.price:
        side, price = typed.choice("side", "seller", "buyer"), typed.number("price")
        trade = jax.device_get(max_raroc(stock, option, measure, price=price, side=side))
        row = [
            percent(trade.raroc),
            f"{trade.ratio * (1 if side == 'seller' else -1) + 0:+.4f}",
            amount(trade.mean),
            amount(trade.risk),
        ]
        sections.append(
            Section(
                f"The {side}'s best hedge at {amount(price)}",
                table=[["RAROC", "shares to hold", "mean profit", "capital"], row],
            )
        )
        data |= {name: getattr(trade, name) for name in ("raroc", "ratio", "mean", "risk")}
    if flags.capital:
        hedge = jax.device_get(
            continuous_raroc(
                stock,
                option,
                capital=typed.number("capital", positive=True),
                surplus=typed.use_rate("surplus", typed.rate("surplus", 0.02, most=10, least=0)),
            )
        )  # pyright: ignore[reportArgumentType]
        prices = (
            ("at every price" if np.isinf(hedge.high) else f"below {amount(hedge.high)}")
            if hedge.low == 0
            else f"above {amount(hedge.low)}"
            if np.isinf(hedge.high)
            else f"between {amount(hedge.low)} and {amount(hedge.high)}"
        )
        prices += f", or above {amount(hedge.tail)}" if np.isfinite(hedge.tail) else ""
        sections.append(
            Section(
                "Hedged continuously",
                [
                    (
                        f"The RAROC is {percent(hedge.raroc)}. The hedge succeeds if the stock ends "
                        f"{prices}, with a chance of {percent(hedge.success)}."
                    )
                ],
            )
        )
        data["continuous"] = fields(hedge)
    lead = (
        f"To earn {percent(target, 0)} on its risk capital, buy {called} at {amount(quote.bid)} or less, or "
        f"sell it at {amount(quote.ask)} or more."
    )
    return Page(
        "RAROC",
        lead + (f" {quote.message}" if quote.status == Status.CROSSED else ""),
        [*sections, typed.inputs()],
        data | {"inputs": typed.record()},
    )


def _ranking(typed: Typed, measure: Any) -> Page:
    typed.refuse(
        "strike target price capital surplus", "with --chain, which ranks the listed options at their quotes"
    )
    typed.text("chain")
    (chain,) = chains.load(typed)
    as_of = chains.quote_date(typed, [chain])
    expiry = chains.choose_expiry(typed, [chain], as_of)
    stock, years = quoted_stock(typed, chain, as_of, expiry).stock, float((expiry - as_of) / YEAR)
    kinds = [typed.choice("kind", "call", "put")] if typed.flags.kind else ["call", "put"]
    listed = chain.take((chain.expiry == expiry) & np.isin(chain.kind, kinds))
    forward, discount = (
        float(stock.spot * np.exp((stock.rate - stock.dividend) * years)),
        float(np.exp(-stock.rate * years)),
    )
    intrinsic = discount * np.maximum(np.where(listed.kind == "call", 1, -1) * (forward - listed.strike), 0)
    usable = (listed.ask > intrinsic) & ~(listed.bid > listed.ask)
    sides = {"seller": np.flatnonzero(usable & (listed.bid > 0)), "buyer": np.flatnonzero(usable)}
    sides = {side: sides[side] for side in ([typed.choice("side", *sides)] if typed.flags.side else sides)}
    sign = np.concatenate(
        [np.full(rows.size, 1.0 if side == "seller" else -1.0) for side, rows in sides.items()]
    )
    if not sign.size:
        raise ValueError(f"no option that expires on {expiry} has a usable quote")
    trades = listed.take(np.concatenate(list(sides.values())))
    price = np.where(sign > 0, trades.bid, trades.ask)
    # Buying an option is selling its negative, so both sides share one compilation.
    option = Spread(
        trades.strike[:, None],
        (sign * (trades.kind == "call"))[:, None],
        (sign * (trades.kind == "put"))[:, None],
        years,
    )
    found = jax.device_get(max_raroc(stock, option, measure, price=sign * price))
    ranking = [
        {
            "symbol": trades.symbol[i],
            "kind": trades.kind[i],
            "strike": trades.strike[i],
            "side": "seller" if sign[i] > 0 else "buyer",
            "price": price[i],
            "raroc": found.raroc[i],
            "ratio": sign[i] * found.ratio[i],
            "mean": found.mean[i],
            "risk": found.risk[i],
        }
        for i in np.lexsort([-found.mean, -found.raroc])
    ]
    rows = [
        [
            one["symbol"],
            "sell" if one["side"] == "seller" else "buy",
            amount(one["price"]),
            percent(one["raroc"]),
            f"{one['ratio'] * (1 if one['side'] == 'seller' else -1) + 0:+.3f}",
            amount(one["mean"]),
            amount(one["risk"]),
        ]
        for one in ranking[: typed.whole("top", 15)]
    ]
    text = [
        (
            f"{np.count_nonzero(~usable)} options were skipped for a missing, crossed or stale quote. "
            "Figures are per share."
        )
    ]
    if riskless := np.count_nonzero(np.isposinf(found.raroc)):
        text.append(
            f"{riskless} trades have an infinite RAROC: they lose only beyond the tail that the measure "
            "looks at, under a lognormal law. That is not the same as safe."
        )
    lead = (
        f"Of {len(ranking)} trades that expire on {expiry}, the best is to {rows[0][1]} {rows[0][0]} at "
        f"{rows[0][2]}, with a RAROC of {rows[0][3].replace('infinite', 'infinity')}."
    )
    table = [["option", "trade", "price", "RAROC", "shares to hold", "mean profit", "capital"], *rows]
    data = {
        "as_of": as_of,
        "spot": stock.spot,
        "expiry": expiry,
        "horizon": years,
        "ranking": ranking,
        "inputs": typed.record(),
    }
    return Page(
        "RAROC",
        lead,
        [
            Section("Ranking", text, table),
            typed.inputs("The price is lognormal, and hedges are held to expiry."),
        ],
        data,
    )
