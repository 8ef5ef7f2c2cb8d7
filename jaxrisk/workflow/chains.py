"""The chains that a job is given: their date, spot and expiry, and the rate and dividend in them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrisk.files.chain import Chain, chain_from
from jaxrisk.files.dated import DAY, YEAR
from jaxrisk.files.errors import listed
from jaxrisk.files.series import symbol_key
from jaxrisk.fitting.parity import Pairs, spot_from_puts
from jaxrisk.workflow.answer import as_a_call, request_from
from jaxrisk.workflow.request import Request


def load(request: Request) -> list[Chain]:
    """Every chain that is given."""
    chains = []
    for symbol, source in request.sources("chain"):
        chain = (
            source if isinstance(source, Chain) else request.read(source, chain_from, request.one("expiry"))
        )
        request.note_reading(chain.source, *chain.notes, dropped=chain.dropped)
        if chain.american:
            request.note("American options are treated as held to expiry")
        chains.append(dataclasses.replace(chain, underlying=symbol or chain.underlying))
    return chains


def load_one(request: Request) -> Chain:
    """The one chain that is needed."""
    if (count := len(request.sources("chain"))) != 1:
        raise ValueError(f"--chain is given {count} times, but one is needed here")
    return load(request)[0]


def quote_date(request: Request, chains: Sequence[Chain]) -> np.datetime64:
    """The day that all the quotes are from."""
    stated, given = {chain.as_of for chain in chains if chain.as_of is not None}, request.day("as_of")
    trades = [chain.last_trade for chain in chains if chain.last_trade is not None]
    if given is not None:
        if stated - {given}:
            request.warn(f"--as-of is {given}, but a chain's quotes are from {min(stated - {given})}")
        return request.use("as_of", given, shown=str)
    if len(stated) > 1:
        days = listed(sorted(map(str, stated)))
        raise ValueError(f"the chains are from different days ({days}); use one day's, or give --as-of")
    if stated:
        return request.use("as_of", stated.pop(), "the chain", shown=str)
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


def _pairs(chain: Chain, expiry: np.datetime64) -> Pairs:
    puts = chain.take((chain.kind == "put") & (chain.expiry == expiry))
    bid, ask = call_quotes(chain, puts)
    good = (bid > 0) & (ask >= bid) & (puts.bid > 0) & (puts.ask >= puts.bid)
    difference, spread = (bid + ask - puts.bid - puts.ask) / 2, ask - bid + puts.ask - puts.bid
    return Pairs(puts.strike[good], difference[good], spread[good])


def rate_of(request: Request, chains: Sequence[Chain], as_of: np.datetime64, expiry: np.datetime64) -> float:
    """By parity at the expiry, or at the nearest one whose quotes pin it down. European chains come first."""
    if request.has("rate"):
        return request.use_rate("rate", request.rate("rate"))
    for chain in sorted(chains, key=lambda chain: chain.american):
        later = np.unique(chain.expiry[chain.expiry > as_of + 60 * DAY])
        later = later if later.size else np.unique(chain.expiry[chain.expiry > as_of + 20 * DAY])
        for each in later[np.argsort(np.abs(later - expiry))][:12]:
            pairs = _pairs(chain, each)
            # Early exercise props up American puts in the money, and would pass for a negative rate.
            pairs = Pairs(*(column[pairs.difference > 0] for column in pairs)) if chain.american else pairs
            if (rate := pairs.rate(float((each - as_of) / YEAR))) is not None:
                where = "" if each == expiry else f" at {each}"
                return request.use_rate("rate", rate, f"put-call parity{where}{', roughly' * chain.american}")
    request.note(
        "the chain's quotes do not give a rate by put-call parity, so it is taken as 0; --rate sets it"
    )
    return request.use_rate("rate", 0.0)


def given_spots(request: Request, names: Sequence[str] = ("the one asset",)) -> dict[int, float]:
    """The spots that are given, by the asset's place among the names."""
    given: Any = request.given.get("spot", [])
    spots, keys = {}, [symbol_key(name) for name in names]
    if isinstance(given, Mapping) or hasattr(given, "iloc"):
        entries = [(f"{symbol}={price}", str(symbol), price) for symbol, price in given.items()]
    else:
        texts = given if isinstance(given, list) else [given]
        entries = [(x, *x.rpartition("=")[::2]) if isinstance(x, str) else (x, "", x) for x in texts]
    if len(names) == 1 < len({symbol for _, symbol, _ in entries}):
        raise ValueError("--spot names several assets, but there is only one")
    for text, symbol, price in entries:
        if len(names) > 1 and symbol_key(symbol) not in keys:
            raise ValueError(f"--spot is {text!r}, but must be SYMBOL=PRICE for one of {listed(list(names))}")
        if (value := request.parse("spot", price)) <= 0:
            raise ValueError(f"--spot is {text}, but must be above zero")
        spots[keys.index(symbol_key(symbol)) if len(names) > 1 else 0] = value
    return spots


def spot_of(
    request: Request, chain: Chain, as_of: Any, rate: float, given: float | None
) -> tuple[float, str]:
    """The spot and its source. A chain without one implies it, by parity or by its puts deep in the money."""
    live, implied = np.unique(chain.expiry[chain.expiry >= as_of]), chain.spot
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
        request.note(
            f"{chain.source} gives no spot, so {implied:,.2f} is inferred from its quotes; --spot sets it"
        )
    return implied, "the chain" if chain.spot else "inferred from the chain's quotes"


def dividend_of(chain: Chain, as_of: Any, expiry: Any, spot: float, rate: float) -> float | None:
    """The yield that makes the forward agree with parity, at the listed expiry nearest to this one."""
    if not (later := np.unique(chain.expiry[chain.expiry > as_of])).size:
        return None
    expiry = later[np.argmin(np.abs(later - expiry))]
    years = float((expiry - as_of) / YEAR)
    if (forward := _pairs(chain, expiry).forward(np.exp(-rate * years))) is None or forward <= 0:
        return None
    return rate - float(np.log(forward / (chain.spot or spot))) / years


class ChainForward(NamedTuple):
    """What one expiry of a chain says of its underlying.

    Attributes:
        as_of: the day of the quotes.
        expiry: the listed day.
        horizon: the years between them.
        spot: today's price.
        rate: continuously compounded.
        dividend: the yield.
        forward: spot × exp((rate - dividend) × horizon).
        discount: exp(-rate × horizon).

    Example:
        >>> found = jr.chain_forward("examples/acme_options.csv", horizon="6m")
        >>> print(f"{found.expiry}: rate {found.rate:.1%}, dividend {found.dividend:.1%}")
        2025-12-19: rate 3.0%, dividend 1.0%
    """

    as_of: np.datetime64
    expiry: np.datetime64
    horizon: float
    spot: float
    rate: float
    dividend: float
    forward: float
    discount: float


def forward_of(request: Request, chain: Chain, as_of: np.datetime64, expiry: np.datetime64) -> ChainForward:
    """`chain_forward`, for a chain that is read and dated."""
    rate, years = rate_of(request, [chain], as_of, expiry), float((expiry - as_of) / YEAR)
    spot = request.use("spot", *spot_of(request, chain, as_of, rate, given_spots(request).get(0)))
    implied = dividend_of(chain, as_of, expiry, spot, rate)
    source = "default" if implied is None else "put-call parity"
    dividend = request.use_rate("dividend", request.rate("dividend", implied or 0.0), source)
    forward, discount = float(spot * np.exp((rate - dividend) * years)), float(np.exp(-rate * years))
    return ChainForward(as_of, expiry, years, spot, rate, dividend, forward, discount)


def chain_forward(chain: Any, **flags: Any) -> ChainForward:
    """A chain's forward, rate and dividend yield at one expiry, by put-call parity, as `hedge` finds them.

        call - put = discount × (forward - strike)

    Args:
        chain: a path, a frame, or a `Chain`.
        **flags: `expiry`, or the `horizon` that it is nearest to (3 months); any of `spot`, `rate` and
            `dividend` that you know; and `as_of`, `decimal`, `date_order` and `sheet`. All are as in `hedge`.

    Returns:
        The dates, the spot, the two rates, the forward and the discount factor. A `DataWarning` names any
        that the quotes do not give.

    Example:
        >>> print(f"{jr.chain_forward('examples/acme_options.csv', expiry='2025-12-19').forward:.1f}")
        100.9
    """
    request = request_from(
        "chain_forward", {"chain": chain} | flags, "chain expiry horizon spot rate dividend"
    )
    with as_a_call(request):
        quoted = load_one(request)
        as_of = quote_date(request, [quoted])
        found = forward_of(request, quoted, as_of, choose_expiry(request, [quoted], as_of))
        for name in (name for name, one in request.inputs.items() if one.source == "default"):
            request.warn(f"the quotes do not give the {name}, so it is taken as 0; --{name} sets it")
        return found
