"""A book in several currencies, restated in one."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxrisk.files.chain import Chain
from jaxrisk.files.currencies import cross, pairs_in, rates_on, read_currency
from jaxrisk.files.errors import listed
from jaxrisk.files.history import History, history_from
from jaxrisk.files.indices import index_currency
from jaxrisk.files.positions import Position
from jaxrisk.files.series import Series
from jaxrisk.workflow.request import Input, Request


def home_currency(request: Request, positions: Sequence[Position], underlyings: Sequence[str]) -> str | None:
    """The currency that is asked for, or else the only one that the holdings and the chains name, if any."""
    if request.has("currency"):
        if (asked := read_currency(request.text("currency"))) is None or asked[1] != 1:
            raise ValueError(
                f"--currency is {request.text('currency')!r}, but must be a code such as USD or GBP"
            )
        return request.use("currency", asked[0], shown=str)
    spelt = [(one["symbol"], one["currency"]) for one in positions if one["currency"]]
    named = [*spelt, *((name, index_currency(name)) for name in underlyings)]
    first = {unit[0]: name for name, text in reversed(named) if (unit := read_currency(text or ""))}
    if len(first) > 1:
        found = listed([f"{name} in {code}" for code, name in sorted(first.items())])
        raise ValueError(
            f"the prices are in several currencies ({found}), which cannot be added up; give --currency for "
            "the book's own, and --fx with the exchange rates"
        )
    request.refuse("fx", "to a book in one currency, without --currency to state it in another")
    return (
        request.use("currency", min(first), "the holdings", shown=str) if spelt else next(iter(first), None)
    )


def is_home(spelt: str | None, home: str | None) -> bool:
    """Whether an amount needs no converting."""
    return read_currency(spelt or "") in (None, (home, 1.0))


def restate(
    request: Request,
    home: str | None,
    names: Sequence[str],
    spelt: Sequence[str],
    series: Sequence[Series],
    optioned: Sequence[bool],
    as_of: np.datetime64,
) -> tuple[list[Series], np.ndarray]:
    """The histories in the book's currency, and what one unit of each asset's own price is worth in it.

    Each asset's prices are `spelt` in some currency, or in none. One that is `optioned` keeps its own
    returns, which its options are on; the scenarios add the currency's.
    """
    units = [read_currency(text) for text in spelt]
    foreign = sorted({unit[0] for unit in units if unit and home} - {home})
    if foreign and (unknown := [name for name, unit in zip(names, units) if unit is None]):
        request.note(f"no currency is given for {listed(unknown, 5)}, so it is taken as {home}")
    pairs, rates = pairs_in(_exchange_series(request)), {}
    for code in foreign:
        if (found := cross(pairs, code, str(home))) is None:
            held = listed([name for name, unit in zip(names, units) if unit and unit[0] == code], 5)
            raise ValueError(
                f"there is no exchange rate between {code}, the currency of {held}, and {home}; give --fx "
                f"with the ECB's file of rates, or --fx {code}{home}=FILE"
            )
        if np.isnan(today := float(rates_on(found, np.array([as_of]))[0])):
            raise ValueError(
                f"--fx has no rate for {code} in the week up to {as_of}: it runs from {found[0][0]} to "
                f"{found[0][-1]}"
            )
        rates[code], request.inputs[f"{code} in {home}"] = (
            (found, today),
            Input(today, f"{today:.5g}", "--fx"),
        )
    restated, factors = [], []
    for one, (code, scale), steady in zip(series, (unit or (home, 1.0) for unit in units), optioned):
        factors.append(scale * (rates[code][1] if code in rates else 1.0))
        moves = code in rates and not steady
        by_day = (
            scale * rates_on(rates[code][0], one.dates) if moves else np.full(one.dates.size, factors[-1])
        )
        known = ~np.isnan(by_day)
        prices = {name: (getattr(one, name) * by_day)[known] for name in ("close", "adjusted")}
        restated.append(dataclasses.replace(one, dates=one.dates[known], **prices))
    return restated, np.array(factors)


def converted(chain: Chain, unit: float) -> Chain:
    """A chain with its money multiplied by today's exchange rate."""
    prices = {name: unit * getattr(chain, name) for name in ("strike", "bid", "ask")}
    forwards = {day: unit * forward for day, forward in chain.forwards.items()}
    return dataclasses.replace(chain, **prices, spot=chain.spot and unit * chain.spot, forwards=forwards)


def _exchange_series(request: Request) -> list[Series]:
    found = []
    for pair, source in request.sources("fx"):
        history = (
            source if isinstance(source, History) else request.read(source, history_from, by_role_only=True)
        )
        only = pair is not None and len(history.series) == 1
        found += [dataclasses.replace(one, name=pair) if only else one for one in history.series]
    return found
