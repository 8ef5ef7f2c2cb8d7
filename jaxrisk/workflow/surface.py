"""A whole chain's smiles, none of which crosses another."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrisk.core.results import failed
from jaxrisk.fitting.american import Carry
from jaxrisk.fitting.smile import SmileFit
from jaxrisk.workflow import chains
from jaxrisk.workflow.answer import as_a_call, request_from
from jaxrisk.workflow.forwards import forward_of
from jaxrisk.workflow.implied import European, carry_to, european_quotes, mixture_of
from jaxrisk.workflow.underlying import Underlying

_SIZE, _CAPS = 1024, 300  # quotes in a fit, and how many of them may be later expiries' asks


def chain_smiles(chain: Any, **flags: Any) -> dict[np.datetime64, SmileFit]:
    """Fit a mixture to every expiry of a chain, so that no option is worth less than an earlier one.

    Each fit stays above the one before, and under the later expiries' asks, at the same share of the forward.
    It uses the options out of the money, of the root that has the most, made European.

    Args:
        chain: a path, a frame, or a `Chain`.
        **flags: any of `spot`, `rate` (or a `curve`) and `dividend` that you know; and `as_of`, `decimal`,
            `date_order` and `sheet`. All are as in `hedge`.

    Returns:
        What `fit_smile` gives, by expiry, for those that have enough quotes.

    Example:
        >>> for expiry, fit in jr.chain_smiles("examples/acme_options.csv").items():
        ...     print(expiry, f"{fit.inside / fit.quotes:.0%} inside; deviation {fit.smile.log_std():.2f}")
        2025-08-15 100% inside; deviation 0.10
        2025-09-19 100% inside; deviation 0.14
        2025-12-19 100% inside; deviation 0.20
    """
    request = request_from("chain_smiles", {"chain": chain} | flags, "chain spot rate curve rates dividend")
    with as_a_call(request):
        whole = chains.load_one(request)
        quoted, slices = Underlying(whole, chains.quote_date(request, [whole])), []
        for expiry in quoted.expiries[quoted.expiries > quoted.as_of]:
            terms = forward_of(request, quoted, expiry)
            carry = carry_to(quoted, expiry, terms.spot, terms.rate, terms.dividend)
            if (quotes := european_quotes(quoted, expiry, carry)) is not None:
                slices.append((expiry, quotes, carry))
        found, earlier = {}, None
        for place, (expiry, quotes, carry) in enumerate(slices):
            fit = mixture_of(
                _capped(quotes, carry, [one[1:] for one in slices[place + 1 :]]), carry, _SIZE, earlier
            )
            if not failed(fit.status):
                found[expiry], earlier = fit, fit.smile
        if not found:
            raise ValueError(f"no expiry in {whole.source} has the 6 quotes with a bid that a smile needs")
        return found


def _as_puts(quotes: European, carry: Carry) -> np.ndarray:
    """The strikes, bids and asks of the same contracts as puts, in undiscounted shares of the forward."""
    paid = quotes.call * (quotes.strike - carry.forward)
    prices = (price * np.exp(carry.rate * carry.years) + paid for price in (quotes.bid, quotes.ask))
    return np.array([quotes.strike, *prices]) / carry.forward


def _capped(quotes: European, carry: Carry, later: Sequence[tuple[European, Carry]]) -> European:
    """The quotes, and as quotes with no bid, the lowest convex curve through the later expiries' asks."""
    if not later:
        return quotes
    strike, _, ask = np.hstack([_as_puts(*one) for one in later])
    hull: list[tuple[float, float]] = [(0.0, 0.0)]
    for x, y in sorted(zip(strike, ask)):
        while len(hull) > 1 and (y - hull[-2][1]) * (hull[-1][0] - hull[-2][0]) <= (
            hull[-1][1] - hull[-2][1]
        ) * (x - hull[-2][0]):
            hull.pop()
        hull.append((x, y))
    strike, ask = np.array(hull[1 :: 1 + len(hull) // _CAPS]).T
    own, bid, _ = _as_puts(quotes, carry)
    value, order = ask - np.maximum(strike - 1, 0), np.argsort(own)
    # A later ask under today's bid is a calendar arbitrage, which must not cost this expiry its own quotes.
    kept = (value > 0) & (ask > np.interp(strike, own[order], bid[order], left=0, right=0))
    price = value * carry.forward * np.exp(-carry.rate * carry.years)
    caps = strike * carry.forward, 0 * price, price, strike > 1
    return European(*(np.append(mine, cap[kept]) for mine, cap in zip(quotes, caps)))
