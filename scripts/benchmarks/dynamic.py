"""Training a hedge beside pfhedge, and calibrating Heston beside QuantLib."""

import os
import subprocess
import sys
from typing import Any

import jax
import numpy as np
import QuantLib as ql

import jaxrisk as jr
from benchmarks.harness import Peer, Problem, row
from jaxrisk.estimation.forwards import Known
from jaxrisk.estimation.processes import liquid_quotes, with_flat_rates

# Each is a whole process: it hedges a call over 30 days at a cost of 0.2%, and prints its ES 95%.
_OURS = """
import jax, jaxrisk as jr
stock, call, key = jr.Stock(100, 0, 0.2, 0), jr.Call(100, 30 / 250), jax.random.key(0)
hedge = jr.dynamic_hedge(stock, call, jr.ES(0.95), steps=30, key=key, cost=0.002, rounds=10, paths=50_000)
assert hedge.price <= 4.217
print(hedge.price)
"""
_PFHEDGE = """
import torch
from pfhedge.instruments import BrownianStock, EuropeanOption
from pfhedge.nn import ExpectedShortfall, Hedger, MultiLayerPerceptron
torch.manual_seed(0)
device = "cuda" if torch.cuda.is_available() else "cpu"
call = EuropeanOption(BrownianStock(0.2, cost=0.002, dt=1 / 250), maturity=30 / 250).to(device)
inputs = ["log_moneyness", "time_to_maturity", "volatility", "prev_hedge"]
hedger = Hedger(MultiLayerPerceptron(4), inputs, ExpectedShortfall(0.05)).to(device)
optimiser = torch.optim.Adam(hedger.parameters())
for _ in range(10):
    hedger.fit(call, n_epochs=100, n_paths=5000, optimizer=optimiser, verbose=False, validation=False)
    if (price := 100 * hedger.compute_loss(call, n_paths=50_000, enable_grad=False).item()) <= 4.217:
        break
print(price)
"""


def _price_from(python: str, program: str) -> float:
    cold = os.environ | {"JAX_COMPILATION_CACHE_DIR": ""}
    return float(subprocess.run([python, "-c", program], env=cold, capture_output=True, check=True).stdout)


def _training() -> Problem:
    """`JAXRISK_BENCH_TORCH` names another Python that has pfhedge."""
    python = os.environ.get("JAXRISK_BENCH_TORCH", sys.executable)

    def peers() -> list[Peer]:
        if subprocess.run([python, "-c", "import pfhedge"], capture_output=True).returncode:
            return []
        return [Peer("pfhedge, until it reaches 4.217", lambda: _price_from(python, _PFHEDGE), 10)]

    return Problem(lambda: _price_from(sys.executable, _OURS), peers)


@row("`dynamic_hedge`: 30 steps, 10 rounds, in a new process", grows=False)
def training(_: int) -> Problem:
    return _training()


@row("`dynamic_hedge` on a GPU: 30 steps, 10 rounds, in a new process", grows=False)
def gpu_training(_: int) -> Problem:
    return _training()


def _with_quantlib(stock: Any, quotes: Any) -> float:
    """The same quotes, start and weights: each error in price, over its vega."""
    today = ql.Settings.instance().evaluationDate = ql.Date(2, 1, 2024)
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, float(x), ql.Actual365Fixed()))
        for x in (stock.rate, stock.dividend)
    )
    vols, vegas = _vols(stock, quotes)
    spot, variance = float(stock.spot), float(np.median(vols)) ** 2
    start = 0.8 * variance, 2.0, variance, 0.8, -0.6
    model = ql.HestonModel(ql.HestonProcess(rate, dividend, ql.makeQuoteHandle(spot), *start))
    engine, helpers = ql.AnalyticHestonEngine(model), []
    for strike, years, vol in zip(quotes.strike.tolist(), quotes.expiry, vols.tolist()):
        terms = (
            ql.Period(round(365 * years), ql.Days),
            ql.NullCalendar(),
            spot,
            strike,
            ql.makeQuoteHandle(vol),
        )
        helpers.append(ql.HestonModelHelper(*terms, rate, dividend, ql.BlackCalibrationHelper.PriceError))
        helpers[-1].setPricingEngine(engine)
    end = ql.EndCriteria(500, 50, 1e-8, 1e-8, 1e-8)
    model.calibrate(helpers, ql.LevenbergMarquardt(), end, ql.NoConstraint(), (vegas**-2).tolist())
    return float(np.sqrt(np.mean((np.array([one.calibrationError() for one in helpers]) / vegas) ** 2)))


def _vols(stock: Any, quotes: Any) -> tuple[np.ndarray, np.ndarray]:
    cash, asset = (
        quotes.strike * np.exp(-stock.rate * quotes.expiry),
        stock.spot * np.exp(-stock.dividend * quotes.expiry),
    )
    put, price = jr.Put(quotes.strike, quotes.expiry), quotes.mid + quotes.call * (cash - asset)
    vols = np.asarray(
        jr.implied_vol(put, price, spot=stock.spot, rate=stock.rate, dividend=stock.dividend).vol
    )
    width = vols * np.sqrt(quotes.expiry)
    return vols, asset * np.sqrt(quotes.expiry / (2 * np.pi)) * np.exp(
        -((np.log(asset / cash) / width + width / 2) ** 2) / 2
    )


@row("`calibrate`: Heston to a chain", grows=False)
def heston_fit(_: int) -> Problem:
    """`JAXRISK_BENCH_CHAIN` names a chain of your own."""
    chain = jr.read_chain(os.environ.get("JAXRISK_BENCH_CHAIN", "examples/indx_options.csv"))
    stock, quotes = with_flat_rates(*liquid_quotes(chain, Known(None, None, None), None))

    def ours() -> float:
        return float(np.sqrt(np.mean(jax.device_get(jr.calibrate(jr.Heston, stock, quotes).vol_errors) ** 2)))

    return Problem(ours, lambda: [Peer("QuantLib, same start", lambda: _with_quantlib(stock, quotes), 10)])
