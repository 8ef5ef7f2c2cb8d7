"""The chains that a command is given: their date, spot and expiry, and the rate and dividend in them."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxrisk.cli.histories import find, named_file
from jaxrisk.cli.runtime import note, note_reading
from jaxrisk.cli.typed import Typed
from jaxrisk.files.chain import Chain, chain_from
from jaxrisk.files.dated import DAY, YEAR
from jaxrisk.files.errors import listed
from jaxrisk.files.series import SPLITS, Series, symbol_key
from jaxrisk.files.table import read_one
from jaxrisk.fitting.parity import Pairs, spot_from_puts


def load(typed: Typed) -> list[Chain]:
    """Every --chain."""
    chains = []
    for symbol, path in map(named_file, typed.flags.chain or ()):
        chain = read_one(
            path,
            typed.dialect,
            lambda rows: chain_from(rows, typed.dialect, getattr(typed.flags, "expiry", None)),
        )
        note_reading(path, chain.dropped, *chain.notes)
        if chain.american:
            note("American options are treated as held to expiry")
        chains.append(dataclasses.replace(chain, underlying=symbol or chain.underlying))
    return chains


def quote_date(typed: Typed, chains: Sequence[Chain]) -> np.datetime64:
    """The day that all the quotes are from."""
    stated, given = {chain.as_of for chain in chains if chain.as_of is not None}, typed.day("as_of")
    trades = [chain.last_trade for chain in chains if chain.last_trade is not None]
    if given is not None:
        if stated - {given}:
            note(f"--as-of is {given}, but a chain's quotes are from {min(stated - {given})}", "warning")
        return typed.use("as_of", given, shown=str)
    if len(stated) > 1:
        raise ValueError(
            f"the chains are from different days ({listed(sorted(map(str, stated)))}); "
            "use one day's, or give --as-of"
        )
    if stated:
        return typed.use("as_of", stated.pop(), "the chain", shown=str)
    if not trades:
        raise ValueError(f"{chains[0].source} does not say when it was quoted; give --as-of")
    note(f"the chain gives no date, so that of its last trade is used, {max(trades)}; --as-of sets it")
    return typed.use("as_of", max(trades), "the chain's last trade", shown=str)


def choose_expiry(typed: Typed, chains: Sequence[Chain], as_of: np.datetime64) -> np.datetime64:
    """--expiry, or the one nearest the horizon among those that most chains list."""
    own = [np.unique(chain.expiry[(chain.expiry > as_of) & (chain.kind == "put")]) for chain in chains]
    expiries, counts = np.unique(np.concatenate(own), return_counts=True)
    if not expiries.size:
        raise ValueError(
            f"{chains[0].source} has no put that expires after {as_of}; "
            "give a chain with later expiries, or an earlier --as-of"
        )
    if (expiry := typed.day("expiry")) is not None:
        if expiry not in expiries:
            nearest = np.sort(expiries[np.argsort(np.abs(expiries - expiry))[:4]])
            raise ValueError(
                f"--expiry {expiry} is not listed after {as_of}; the nearest that are: "
                f"{listed(list(map(str, nearest)))}"
            )
        return typed.use("expiry", expiry, shown=str)
    horizon, shared = typed.term("horizon", 0.25), expiries[counts == counts.max()]
    expiry = shared[np.argmin(np.abs((shared - as_of) / YEAR - horizon))]
    if not 0.6 < (expiry - as_of) / YEAR / horizon < 1.6:
        note(
            f"the listed expiry nearest to {typed.flags.horizon or '3m'} is {expiry}",
            "warning",
        )
    return typed.use("expiry", expiry, f"the nearest listed to {typed.flags.horizon or '3m'}", shown=str)


def call_quotes(chain: Chain, puts: Chain) -> tuple[np.ndarray, np.ndarray]:
    """The bid and ask of the call on each put's terms, or NaN."""
    calls = chain.take((chain.kind == "call") & np.isin(chain.expiry, puts.expiry))
    known = {terms: index for index, terms in enumerate(zip(calls.expiry.tolist(), calls.root, calls.strike))}
    places = np.array(
        [known.get(terms, -1) for terms in zip(puts.expiry.tolist(), puts.root, puts.strike)], int
    )
    return np.append(calls.bid, np.nan)[places], np.append(calls.ask, np.nan)[places]


def _pairs(chain: Chain, expiry: np.datetime64) -> Pairs:
    puts = chain.take((chain.kind == "put") & (chain.expiry == expiry))
    bid, ask = call_quotes(chain, puts)
    good = (bid > 0) & (ask >= bid) & (puts.bid > 0) & (puts.ask >= puts.bid)
    return Pairs(
        puts.strike[good],
        (bid + ask - puts.bid - puts.ask)[good] / 2,
        (ask - bid + puts.ask - puts.bid)[good],
    )


def rate_of(typed: Typed, chains: Sequence[Chain], as_of: np.datetime64, expiry: np.datetime64) -> float:
    """By parity at the expiry, or at the nearest one whose quotes pin it down. European chains come first."""
    if typed.flags.rate:
        return typed.use_rate("rate", typed.rate("rate"))
    for chain in sorted(chains, key=lambda chain: chain.american):
        later = np.unique(chain.expiry[chain.expiry > as_of + 60 * DAY])
        later = later if later.size else np.unique(chain.expiry[chain.expiry > as_of + 20 * DAY])
        for each in later[np.argsort(np.abs(later - expiry))][:12]:
            pairs = _pairs(chain, each)
            # Early exercise props up American puts in the money, and would pass for a negative rate.
            pairs = Pairs(*(column[pairs.difference > 0] for column in pairs)) if chain.american else pairs
            if (rate := pairs.rate(float((each - as_of) / YEAR))) is not None:
                return typed.use_rate(
                    "rate",
                    rate,
                    "put-call parity"
                    + ("" if each == expiry else f" at {each}")
                    + (", roughly" if chain.american else ""),
                )
    note("the chain's quotes do not give a rate by put-call parity, so it is taken as 0; --rate sets it")
    return typed.use_rate("rate", 0.0)


def typed_spots(typed: Typed, names: Sequence[str]) -> dict[int, float]:
    """--spot, by the asset's place among the names."""
    spots, keys = {}, [symbol_key(name) for name in names]
    for text in typed.flags.spot or ():
        symbol, _, price = text.rpartition("=")
        if len(names) > 1 and symbol_key(symbol) not in keys:
            raise ValueError(f"--spot is {text!r}, but must be SYMBOL=PRICE for one of {listed(list(names))}")
        if (value := typed.parse("spot", price)) <= 0:
            raise ValueError(f"--spot is {text}, but must be above zero")
        spots[keys.index(symbol_key(symbol)) if len(names) > 1 else 0] = value
    return spots


def spot_of(chain: Chain, as_of: np.datetime64, rate: float, given: float | None) -> tuple[float, str]:
    """The spot and its source. A chain without one implies it, by parity or by its puts deep in the money."""
    live = np.unique(chain.expiry[chain.expiry >= as_of])
    implied = chain.spot
    for expiry in live[:6] if implied is None else ():
        discount = float(np.exp(-rate * ((expiry - as_of) / YEAR)))
        if implied is None and (forward := _pairs(chain, expiry).forward(discount)) is not None:
            implied = forward * discount
    if implied is None:
        puts = chain.take((chain.kind == "put") & np.isin(chain.expiry, live[:8]))
        implied = spot_from_puts(puts.strike, puts.bid, puts.ask)
    if given is not None:
        if implied is not None and not 0.75 < given / implied < 1.33:
            raise ValueError(
                f"the spot is given as {given:g}, but the quotes in {chain.source} are for one near "
                f"{implied:.4g}; is it adjusted for a later split?"
            )
        return given, "--spot"
    if implied is None:
        raise ValueError(f"{chain.source} does not give the underlying's price; give --spot")
    if chain.spot is None:
        note(f"{chain.source} gives no spot, so {implied:,.2f} is inferred from its quotes; --spot sets it")
    return implied, "the chain" if chain.spot else "inferred from the chain's quotes"


def dividend_of(
    chain: Chain, as_of: np.datetime64, expiry: np.datetime64, spot: float, rate: float
) -> float | None:
    """The yield that makes the forward agree with parity, at the listed expiry nearest to this one."""
    later = np.unique(chain.expiry[chain.expiry > as_of])
    if not later.size:
        return None
    expiry = later[np.argmin(np.abs(later - expiry))]
    years = float((expiry - as_of) / YEAR)
    forward = _pairs(chain, expiry).forward(np.exp(-rate * years))
    return (
        None
        if forward is None or forward <= 0
        else rate - float(np.log(forward / (chain.spot or spot))) / years
    )


def history_for(chain: Chain, series: Sequence[Series], spot: float, as_of: np.datetime64) -> Series:
    """The history of a lone chain's underlying.

    Its level may differ by a later split, and by nothing else.
    """
    named = find(series, chain.underlying) if chain.underlying else None
    if named is None and len(series) > 1:
        raise ValueError(
            f"--history has no {chain.underlying or 'plain match for the chain'}, only "
            f"{listed([one.name for one in series])}; choose with --history SYMBOL=FILE"
        )
    chosen = named or series[0]
    past = chosen.window(as_of)
    if not past.dates.size or (named is not None and named.named):
        return chosen
    ratio, slack = spot / past.close[-1], 0.05 + 0.8 * float((as_of - past.dates[-1]) / YEAR) ** 0.5
    split = np.abs(np.log(ratio / SPLITS)).min() < 0.025 or (named is not None and ratio > 1)
    if (
        abs(np.log(ratio)) > slack
        and not split
        or (chosen.named and chain.underlying and abs(np.log(ratio)) > 0.05 and not split)
    ):
        raise ValueError(
            f"{chosen.source} looks like another asset: it closes at {past.close[-1]:,.2f} on "
            f"{past.dates[-1]}, but the chain's spot is "
            f"{spot:,.2f}. If its returns are what you want, write --history "
            f"{chain.underlying or 'SYMBOL'}=FILE, or give --vol"
        )
    if abs(np.log(ratio)) > slack:
        note(
            f"the history's level is 1/{ratio:.3g} of the chain's spot, as after a split, so only its "
            "returns are used"
        )
    return chosen
