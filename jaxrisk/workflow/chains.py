"""The chains that a job is given: their date, their expiry, and any spots that are typed."""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from jaxrisk.files.chain import Chain, chains_from
from jaxrisk.files.chain_facts import ASSUMED
from jaxrisk.files.dated import DAY, YEAR
from jaxrisk.files.errors import listed
from jaxrisk.files.indices import index_currency
from jaxrisk.files.series import symbol_key
from jaxrisk.files.vocabulary import listing_of
from jaxrisk.workflow.request import Request


def load(request: Request, held: Collection[str] = ()) -> list[Chain]:
    """Every chain that is given. Of a file of several, those on what is `held`, or on a broad index."""
    chains = []
    for symbol, source in request.sources("chain"):
        terms = request.one("expiry"), request.day("as_of"), chooser(symbol, source, held)
        for chain in [source] if isinstance(source, Chain) else request.read(source, chains_from, *terms):
            request.note_reading(chain.source, *chain.notes, dropped=chain.dropped)
            if chain.american:
                request.note("American options are treated as held to expiry")
            chains.append(_renamed(chain, symbol))
    return chains


def chooser(symbol: str | None, source: Any, held: Collection[str] = ()) -> Callable[[list[str]], list[str]]:
    """What picks among the underlyings of a file that has several."""

    def choose(names: list[str]) -> list[str]:
        keys = set(map(symbol_key, held))
        chosen = (
            [symbol]
            if symbol
            else [x for x in names if symbol_key(x) in keys or (held and index_currency(x))]
        )
        if not chosen:
            name = source if isinstance(source, str) else "the chain"
            raise ValueError(f"{name} has options on {listed(names)}; choose one with --chain SYMBOL=FILE")
        return chosen

    return choose


def _renamed(chain: Chain, symbol: str | None) -> Chain:
    """With the symbol that the user gives it, which may tell its exchange where the file does not."""
    if symbol is None:
        return chain
    if chain.lot_source == ASSUMED and (listing := listing_of(symbol_key(symbol))):
        chain = dataclasses.replace(
            chain, lot=listing.size, lot_source=f"the usual size on {listing.exchange}"
        )
    return dataclasses.replace(chain, underlying=symbol)


def load_one(request: Request) -> Chain:
    """The one chain that is needed."""
    if (count := len(request.sources("chain"))) != 1:
        raise ValueError(f"--chain is given {count} times, but one is needed here")
    return load(request)[0]


def quote_date(request: Request, chains: Sequence[Chain]) -> np.datetime64:
    """The day that all the quotes are from."""
    stated, given = {chain.as_of for chain in chains if chain.as_of is not None}, request.day("as_of")
    trades = [chain.last_trade for chain in chains if chain.last_trade is not None]
    dated = {day: chain.source for chain in chains if (day := chain.as_of or chain.last_trade) is not None}
    if len(dated) > 1:
        request.warn(
            f"the chains are from different days: {dated[min(dated)]} from {min(dated)}, and "
            f"{dated[max(dated)]} from {max(dated)}. The older prices may no longer be there to trade"
        )
    if given is not None:
        if stated - {given}:
            request.warn(f"--as-of is {given}, but a chain's quotes are from {min(stated - {given})}")
        return request.use("as_of", given, shown=str)
    if len(stated) > 1 and max(stated) - min(stated) > 7 * DAY:
        days = listed(sorted(map(str, stated)))
        raise ValueError(f"the chains are from different days ({days}); use one day's, or give --as-of")
    if stated:
        return request.use("as_of", max(stated), "the chain", shown=str)
    if not trades:
        raise ValueError(f"{chains[0].source} does not say when it was quoted; give --as-of")
    request.note(
        f"the chain gives no date, so that of its last trade is used, {max(trades)}; --as-of sets it"
    )
    return request.use("as_of", max(trades), "the chain's last trade", shown=str)


def choose_expiry(request: Request, chains: Sequence[Chain], as_of: np.datetime64) -> np.datetime64:
    """The expiry given, or the one nearest the horizon among those that most chains list."""
    own = [np.unique(chain.expiry[(chain.expiry > as_of) & (chain.kind == "put")]) for chain in chains]
    expiries, counts = np.unique(np.concatenate(own), return_counts=True)
    if not expiries.size:
        raise ValueError(
            f"{chains[0].source} has no put that expires after {as_of}; "
            "give a chain with later expiries, or an earlier --as-of"
        )
    if (expiry := request.day("expiry")) is not None:
        if expiry not in expiries:
            nearest = listed(list(map(str, np.sort(expiries[np.argsort(np.abs(expiries - expiry))[:4]]))))
            raise ValueError(
                f"--expiry {expiry} is not listed after {as_of}; the nearest that are: {nearest}"
            )
        return request.use("expiry", expiry, shown=str)
    horizon, shared = request.term("horizon", 0.25), expiries[counts == counts.max()]
    expiry, asked = (
        shared[np.argmin(np.abs((shared - as_of) / YEAR - horizon))],
        request.one("horizon") or "3m",
    )
    if not 0.6 < (expiry - as_of) / YEAR / horizon < 1.6:
        request.warn(f"the listed expiry nearest to {asked} is {expiry}")
    return request.use("expiry", expiry, f"the nearest listed to {asked}", shown=str)


def call_quotes(chain: Chain, puts: Chain) -> tuple[np.ndarray, np.ndarray]:
    """The bid and ask of the call on each put's terms, or NaN."""
    calls = chain.take((chain.kind == "call") & np.isin(chain.expiry, puts.expiry))
    known = {terms: index for index, terms in enumerate(zip(calls.expiry.tolist(), calls.root, calls.strike))}
    places = np.array([known.get(x, -1) for x in zip(puts.expiry.tolist(), puts.root, puts.strike)], int)
    return np.append(calls.bid, np.nan)[places], np.append(calls.ask, np.nan)[places]


def given_spots(request: Request, names: Sequence[str] = ("the one asset",)) -> dict[int, float]:
    """The spots that are given, by the asset's place among the names."""
    return {
        place: one.number("spot", positive=True) for place, one in request.by_asset("spot", names).items()
    }
