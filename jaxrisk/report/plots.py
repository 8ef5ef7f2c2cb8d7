"""The report's plots. Each takes a matplotlib axis, and returns it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, PercentFormatter

from jaxrisk.analysis.backtest import Backtest
from jaxrisk.analysis.losses import Losses
from jaxrisk.analysis.periods import apart
from jaxrisk.core.arrays import Vector
from jaxrisk.instruments.book import Book
from jaxrisk.instruments.quotes import Listed
from jaxrisk.markets.base import AnyMarket
from jaxrisk.measures import ES, Measure, usual_level
from jaxrisk.orders.order import Order

if TYPE_CHECKING:
    import xarray

BARE, HEDGED, OTHER = "#7b8594", "#1f5f99", "#d9822b"


def _short(value: float, _: Any) -> str:
    unit, suffix = (1e6, "m") if abs(value) >= 1e6 else (1e3, "k") if abs(value) >= 1e4 else (1, "")
    return f"{value / unit + 0.0:,g}{suffix}".replace("-", "−")


def finish(ax: Axes, x: str, y: str) -> Axes:
    """Label an axis, and give it the common look."""
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8ebef")
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False)
    return ax


def plot_payoff(
    ax: Axes,
    market: AnyMarket,
    quotes: Listed,
    quantity: Vector | Order,
    *,
    horizon: float,
    shares: Vector | Book = 1.0,
) -> Axes:
    """Draw the profit at the horizon, with and without the puts, as all prices move by the same fraction.

    Args:
        ax: a matplotlib axis.
        market: one asset's market, or a joint one.
        quotes: what is traded.
        quantity: the shares covered by each.
        horizon: in years.
        shares: held.

    Returns:
        The axis.

    Example:
        >>> from matplotlib.figure import Figure
        >>> stock = jr.Stock(100, 0.08, 0.2, 0.03)
        >>> ax = jr.plot_payoff(Figure().subplots(), stock, jr.Puts(90, 2.8), 1, horizon=1)
    """
    return draw_payoff(ax, Losses.of(market, ES(0.95), quotes, shares, horizon), quantity)


def draw_payoff(ax: Axes, losses: Losses, quantity: Vector | Order) -> Axes:
    """`plot_payoff`, on outcomes that are already laid out."""
    sizes = np.abs(losses.book.shares) * ~losses.steady
    sizes = sizes if sizes.any() else 1 / losses.forward
    value = losses.prices @ sizes / (losses.forward @ sizes)
    reach = min(3.5 * float(losses.probabilities @ (value - losses.probabilities @ value) ** 2) ** 0.5, 0.95)
    moves = np.linspace(-reach, 0.7 * reach, 600)
    moved = losses.at((1 + moves[:, None] * ~losses.steady) * losses.forward)
    ax.axhline(0, color="#1c2430", linewidth=0.6)
    ax.plot(moves, -moved.after(), color=BARE, linestyle="--", label="No hedge")
    ax.plot(moves, -moved.after(quantity), color=HEDGED, linewidth=2, label="Hedged")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(FuncFormatter(_short))
    return finish(ax, "Price at the horizon, against the forward", "Profit, after the premium")


def plot_losses(
    ax: Axes,
    market: AnyMarket,
    measure: Measure,
    quotes: Listed,
    quantity: Vector | Order,
    *,
    horizon: float,
    shares: Vector | Book = 1.0,
) -> Axes:
    """Draw the chance of losing more than each amount, before and after. A log scale shows the tail.

    Args:
        ax: a matplotlib axis.
        market: one asset's market, or a joint one.
        measure: its tail is marked.
        quotes: what is traded.
        quantity: the shares covered by each.
        horizon: in years.
        shares: held.

    Returns:
        The axis.

    Example:
        >>> from matplotlib.figure import Figure
        >>> stock, puts = jr.Stock(100, 0.08, 0.2, 0.03), jr.Puts(90, 2.8)
        >>> ax = jr.plot_losses(Figure().subplots(), stock, jr.ES(0.95), puts, 1, horizon=1)
    """
    return draw_losses(ax, Losses.of(market, measure, quotes, shares, horizon), measure, quantity)


def draw_losses(ax: Axes, losses: Losses, measure: Measure, quantity: Vector | Order) -> Axes:
    """`plot_losses`, on outcomes that are already laid out."""
    share = 1 - float(usual_level(measure))
    probabilities = np.geomspace(min(share / 5, 1e-3), 0.97, 400)
    for label, held, style in (
        ("No hedge", None, {"color": BARE, "linestyle": "--"}),
        ("Hedged", quantity, {"color": HEDGED, "linewidth": 2}),
    ):
        lost = losses.after(held)
        order = np.argsort(-lost)
        order = order[losses.probabilities[order] > 0]
        beyond = np.cumsum(losses.probabilities[order]) - losses.probabilities[order] / 2
        ax.semilogy(np.interp(probabilities, beyond, lost[order]), probabilities, label=label, **style)
    ax.axhline(share, color=OTHER, linewidth=1, label=f"Worst {100 * share:.4g}%")
    ax.xaxis.set_major_formatter(FuncFormatter(_short))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda chance, _: f"{100 * chance:g}%"))
    return finish(ax, "Loss, in today's money", "Chance of a larger loss")


def plot_frontier(ax: Axes, cost: Vector, risk: Vector, *, chosen: tuple[float, float] | None = None) -> Axes:
    """Draw the least risk at each cost.

    Args:
        ax: a matplotlib axis.
        cost: as from `frontier`.
        risk: at each cost.
        chosen: a cost and a risk to mark.

    Returns:
        The axis.

    Example:
        >>> from matplotlib.figure import Figure
        >>> best = jr.frontier(jr.Stock(100, 0.08, 0.2, 0.03), jr.ES(0.95), horizon=1, budgets=3)
        >>> ax = jr.plot_frontier(Figure().subplots(), best.cost, best.risk)
    """
    ax.plot(cost, risk, color=HEDGED, linewidth=2, label="Best hedge")
    if chosen is not None:
        ax.plot(*chosen, "o", color=OTHER, markersize=8, label="This order")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(_short))
    return finish(ax, "Spent on puts", "Risk, premium included")


def plot_backtest(ax: Axes, result: Backtest, *, drawdown: bool = False) -> Axes:
    """Draw each strategy's wealth.

    Args:
        ax: a matplotlib axis.
        result: from `backtest`.
        drawdown: draw its fall from its last peak instead.

    Returns:
        The axis.

    Example:
        >>> from matplotlib.figure import Figure
        >>> index = jr.read_history("examples/prices.csv")["INDX"]
        >>> ax = jr.plot_backtest(Figure().subplots(), jr.backtest(index.dates, index.close, jr.ES(0.95)))
    """
    kept = apart(result.start, result.end)
    days = np.append(result.start[0], result.end[kept])
    for (name, gains), colour in zip(result.returns.items(), (BARE, HEDGED, OTHER)):
        wealth = np.cumprod(np.append(1, 1 + gains[kept]))
        shown = wealth / np.maximum.accumulate(wealth) - 1 if drawdown else wealth
        ax.plot(days, shown, color=colour, linewidth=1.4, label=name.capitalize())
    if not drawdown and np.ptp(np.log(ax.dataLim.intervaly)) > np.log(20):
        ax.set_yscale("log")
    ax.yaxis.set_major_formatter(PercentFormatter(1) if drawdown else FuncFormatter(_short))
    return finish(
        ax,
        "Option prices are modelled" if result.modelled else "",
        "Fall from the peak" if drawdown else "Wealth, from 1",
    )


def plot_heat_map(ax: Axes, values: "xarray.DataArray") -> Axes:
    """Draw a variable of a sweep over two axes, the first upwards. Cells with no answer are blank.

    Args:
        ax: a matplotlib axis.
        values: the variable.

    Returns:
        The axis.

    Example:
        >>> from matplotlib.figure import Figure
        >>> found = jr.sweep(lambda x, y: x * y, {"x": [1.0, 2.0], "y": [1.0, 3.0]})
        >>> ax = jr.plot_heat_map(Figure().subplots(), found.value)
    """
    if values.ndim != 2:
        raise ValueError(f"values has {values.ndim} axes, but a heat map needs 2; choose with .sel")
    mesh = ax.pcolormesh(
        np.ma.masked_invalid(np.asarray(values, dtype=float)), cmap="viridis", rasterized=True
    )
    for axis, name in zip((ax.yaxis, ax.xaxis), values.dims):
        labels = values[name].values
        places = np.arange(0, labels.size, -(-labels.size // 8))
        axis.set_ticks(
            places + 0.5,
            [f"{x:.4g}" if labels.dtype.kind in "fi" else str(x) for x in labels[places]],
            parse_math=False,
        )
        axis.set_label_text(str(name), parse_math=False)
    ax.figure.colorbar(mesh, ax=ax).set_label(str(values.name), parse_math=False)
    return ax
