"""Static quotes of any European payoff, alone or added to a book."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxrisk as jr
from tests.support import approx, sample_floor, stratified

STOCK, CALL = jr.Stock(100, 0.04, 0.2, 0.02), jr.Call(105, 1)
PRICES = stratified(100 * np.exp(0.04), 0.2, 200_000)


def brute_ask(owed, kind, ratios):
    profits = (ratio * (PRICES - 100 * np.exp(0.02)) - owed for ratio in ratios)
    return np.exp(-0.02) * min(-0.2 * sample_floor(x, kind, 0.95) - 0.8 * x.mean() for x in profits)


@pytest.mark.thorough
@pytest.mark.parametrize("measure", [jr.ES(0.95), jr.VaR(0.95), jr.Wang(0.5)])
def test_a_call_written_as_a_function_has_the_calls_quote(measure):
    claim = jr.Claim(lambda price: jnp.maximum(price - 105, 0), 1)
    found, exact = (jr.raroc_quote(STOCK, x, measure, target=0.25) for x in (claim, CALL))
    assert (found.bid, found.ask) == approx((exact.bid, exact.ask), abs=5e-4)


@pytest.mark.parametrize(
    "claim",
    [
        jr.Digital(105, 1),
        pytest.param(jr.Claim(lambda x: 1.0 * (x > 105) + (x / 100) ** 2, 1), marks=pytest.mark.thorough),
    ],
)
def test_a_payoff_with_a_jump_has_the_quote_of_brute_force(claim):
    found, owed = jr.raroc_quote(STOCK, claim, jr.ES(0.95), target=0.25), np.asarray(claim.payoff(PRICES))
    ratios = np.linspace(0, 0.06, 121)
    assert (found.bid, found.ask) == approx(
        (-brute_ask(-owed, jr.ES, -ratios), brute_ask(owed, jr.ES, ratios)), abs=1e-4
    )


@pytest.mark.thorough
def test_a_trade_is_quoted_by_what_it_adds_to_a_book():
    book = jr.Book(7, jr.Quotes([100], None, [9.0], call=True), held=[2])
    found, held = (
        jr.raroc_quote(STOCK, CALL, jr.ES(0.95), target=0.25, book=book),
        2 * np.maximum(PRICES - 100, 0),
    )
    before, sold, bought = (
        brute_ask(size * np.maximum(PRICES - 105, 0) - held, jr.ES, np.linspace(-3, 0, 151))
        for size in (0, 1, -1)
    )
    assert (found.bid, found.ask) == approx((before - bought, sold - before), abs=2e-3)
    assert found.ask < jr.raroc_quote(STOCK, CALL, jr.ES(0.95), target=0.25).ask - 1


def test_what_a_static_hedge_cannot_take_is_sent_on():
    for claim in (jr.Asian(CALL), jr.Claims([CALL, jr.Call(100, 2)], [1, -1])):
        with pytest.raises(ValueError, match="dynamic_hedge"):
            jr.raroc_quote(STOCK, claim, jr.ES(0.95), target=0.25)
