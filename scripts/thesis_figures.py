"""Draw the figures of Chan's thesis, chapters 2 and 3 and section 5.9, from exact values."""

import argparse
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxrisk as jr
from jaxrisk.files.output import atomically
from jaxrisk.report.plots import finish

CALL = jr.Call(100, 1)


def static(axes: Any) -> None:
    """Spot and strike 100, vol 15%, rate 2%, VaR 99.9%."""
    measure, prices, targets = jr.VaR(0.999), np.linspace(4, 20, 60), np.linspace(0.01, 0.6, 60)
    for drift in (0.02, 0.08):
        stock, label = jr.Stock(100, drift, 0.15, 0.02), f"drift {drift:.0%}"
        for ax, side in zip(axes, ("seller", "buyer")):
            risk = jr.approximate_risk(stock, CALL, measure, price=jr.black_scholes(stock, CALL), side=side)
            (line,) = ax.plot(risk.ratio, risk.exact, label=label)
            ax.plot(
                risk.ratio,
                risk.approximate,
                ":",
                color=line.get_color(),
                label=f"approximation, off by {risk.error:.2f}",
            )
            finish(ax, "Hedge ratio", f"The {side}'s VaR")
        best, quote = (
            jr.max_raroc(stock, CALL, measure, price=prices),
            jr.raroc_quote(stock, CALL, measure, target=targets),
        )
        axes[2].plot(prices, np.where(best.raroc < 4, best.raroc, np.nan), label=label)
        axes[3].plot(prices, best.ratio, label=label)
        for ax, ask, bid in ((axes[4], quote.ask, quote.bid), (axes[5], quote.ask_ratio, quote.bid_ratio)):
            (line,) = ax.plot(targets, ask, label=f"ask, {label}")
            ax.plot(targets, bid, "--", color=line.get_color(), label="bid")
    for ax, labels in zip(
        axes[2:],
        [
            ("Price", "The seller's best RAROC"),
            ("Price", "The seller's best ratio"),
            ("Target", "Quote"),
            ("Target", "Hedge ratio"),
        ],
    ):
        finish(ax, *labels)


def continuous(axes: Any) -> None:
    """Spot and strike 100, vol 20%, rate 2%."""
    surplus, capital, spots = np.geomspace(0.005, 1, 200), np.linspace(1, 16, 200), np.linspace(40, 160, 200)
    for drift in (0.04, 0.1):
        stock, label = jr.Stock(100, drift, 0.2, 0.02), f"drift {drift:.0%}"
        by_surplus = jr.continuous_raroc(stock, CALL, capital=np.full(200, 7.0), surplus=surplus)
        by_capital = jr.continuous_raroc(stock, CALL, capital=capital, surplus=np.full(200, 0.1))
        replica = jr.replicate(
            stock, CALL, jr.continuous_raroc(stock, CALL, capital=7, surplus=0.1), time=0.9, spot=spots
        )
        curves = [
            (surplus, by_surplus.raroc),
            (surplus, by_surplus.success),
            (capital, by_capital.raroc),
            (capital, by_capital.success),
            (spots, replica.value),
            (spots, replica.delta),
        ]
        for ax, curve in zip(axes, curves):
            ax.plot(*curve, label=label)
    across = (
        ["Surplus, with capital 7"] * 2
        + ["Capital, with surplus 0.1"] * 2
        + ["Spot, a tenth of a year from expiry"] * 2
    )
    for ax, x, y in zip(
        axes, across, ["RAROC", "Chance of success"] * 2 + ["The hedge's value", "Its delta"]
    ):
        finish(ax, x, y)


def good_deals(axes: Any) -> None:
    """Spot 1, strike 1.2, drift 10%, rate 0, ES 99%, 20 steps, and a yearly target of 50%."""

    def terms(spot: Any = 1.0, steps: int = 20, share: Any = 0.01) -> tuple[Any, ...]:
        return (
            jr.BernoulliLattice(spot, 0.1, (0.3, 0.3), 0.1, (0.2, 0.4), 0, steps),
            jr.Call(1.2, 1),
            jr.ES(1 - share),
        )

    counts, spots, shares, targets = (
        [4, 10, 20],
        np.linspace(0.6, 2, 40),
        np.linspace(0.01, 0.7, 40),
        np.linspace(0.2, 2, 40),
    )
    for per_step in (False, True):
        found = [jr.good_deal(*terms(steps=steps), target=0.5, per_step=per_step).ask for steps in counts]
        axes[0].plot(counts, found, "o-", label="ask, target a step" if per_step else "ask, yearly target")
    curves = [
        (shares, jr.good_deal(*terms(share=shares), target=0.5)),
        (targets, jr.good_deal(*terms(), target=targets)),
        (spots, jr.good_deal(*terms(spots), target=0.5)),
    ]
    for side in ("ask", "bid"):
        for ax, (x, bounds) in zip(axes[1:], curves):
            ax.plot(x, getattr(bounds, side), label=side)
        greeks = jr.good_deal_greeks(*terms(spots), target=0.5, side=side)
        axes[4].plot(spots, greeks.delta, label=side)
        axes[5].plot(spots, greeks.gamma, label=side)
    for ax, x, y in zip(
        axes, ["Steps", "Tail of ES", "Target", "Spot", "Spot", "Spot"], ["Price"] * 4 + ["Delta", "Gamma"]
    ):
        finish(ax, x, y)


def main() -> None:
    figures = {"static": static, "continuous": continuous, "good-deals": good_deals}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(figures), help="draw one figure")
    parser.add_argument("--folder", type=Path, default=Path("output"), help="where they go; default: output")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    args.folder.mkdir(parents=True, exist_ok=True)
    for name in [args.only] if args.only else figures:
        figure = Figure(figsize=(10, 10), layout="constrained")
        figures[name](figure.subplots(3, 2).ravel())
        figure.suptitle(figures[name].__doc__)
        with atomically(args.folder / f"{name}.png") as temporary:
            figure.savefig(temporary, dpi=100)
        print(args.folder / f"{name}.png")


if __name__ == "__main__":
    main()
