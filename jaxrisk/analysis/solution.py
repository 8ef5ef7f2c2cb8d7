"""A problem solved, with the figures that are shown beside every order."""

import dataclasses
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from jaxrisk.analysis.bond_hedge import SwaptionOrder
from jaxrisk.analysis.losses import Losses
from jaxrisk.analysis.margin import margin_of
from jaxrisk.analysis.positions import PositionRisk, split_risk, upside_given_up, worst_case
from jaxrisk.analysis.smile import under_the_smile
from jaxrisk.analysis.stress import Episode, worst_crash
from jaxrisk.analysis.threads import side_by_side
from jaxrisk.core.results import Status, failed
from jaxrisk.estimation.holding import column_of
from jaxrisk.estimation.market_model import MarketModel
from jaxrisk.fitting.smile import SmileFit
from jaxrisk.hedging.optimal_put import PutHedge
from jaxrisk.instruments.book import after_trade
from jaxrisk.instruments.quotes import Puts, futures_among
from jaxrisk.instruments.ticket_line import TicketLine
from jaxrisk.measures import ES, Measure, VaR, usual_level
from jaxrisk.messages import amount, arg, counted, warn
from jaxrisk.orders.cutting_plane import without_helpers
from jaxrisk.orders.desk import Desk
from jaxrisk.orders.feasible import as_legs
from jaxrisk.orders.listed import solve_listed
from jaxrisk.orders.order import Order
from jaxrisk.orders.problem import Problem
from jaxrisk.orders.ticket import with_ticket
from jaxrisk.portfolio.outcomes import deeper_level
from jaxrisk.portfolio.paths import in_own_currency

RISKS = ("unhedged_risk", "risk", "unhedged_var", "var", "unhedged_es", "es")


class Binding(NamedTuple):
    """A limit that leaves no room for one more contract of some line in the order."""

    kind: Literal["budget", "shares", "cap", "cover", "limit"]
    asset: str = ""


class GivenUp(NamedTuple):
    """What an order that sells options gives up, in today's money."""

    worst_case: float
    expected: float  # what the calls and futures that are sold pay in a rise, on average
    probability: float  # that they pay at all


class Tails(NamedTuple):
    """The loss without an order and with it, beyond the level that chose it, in today's money."""

    level: float  # with a fifth of the tail
    deeper: tuple[float, float]  # ES at that level
    crash: Episode | None  # the history's worst window
    worst: tuple[float, float]  # with a fall of every price to zero; infinite if a rise has no limit


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """`HedgeResult` describes these fields, and adds the notes and the ways to show them."""

    model: MarketModel
    problem: Problem
    order: Any
    risks: dict[str, Any] = dataclasses.field(default_factory=lambda: dict.fromkeys(RISKS))
    worthless: float | None = None
    least: Order | None = None
    binding: tuple[Binding, ...] = ()
    liquid: Order | None = None
    given_up: GivenUp | None = None
    tails: Tails | None = None
    margin: tuple[float, float] | None = None
    by_drift: dict[float, Any] = dataclasses.field(default_factory=dict)
    smile: tuple[SmileFit, PutHedge] | None = None
    contributions: tuple[PositionRisk, ...] = ()
    swaptions: SwaptionOrder | None = None

    def placed(self) -> tuple[Problem, np.ndarray]:
        """The problem under the one market that is assumed, with any put as a quote; and the quantities."""
        problem, order = self.problem, self.order
        if problem.quotes is not None:
            return problem.replace(other_markets=()), order.quantity
        shares = problem.book.shares
        put = Puts(order.strike, order.price) if order.ratio else Puts(self.model.holding.value / shares, 0.0)
        return problem.replace(quotes=put, method="exact"), shares * order.ratio


def solve(model: MarketModel, problem: Problem, *, smile: bool = False) -> Solution:
    """Solve a problem that was posed in this model, and measure the order."""
    found = Solution(model=model, problem=problem, order=problem.solve())
    if problem.quotes is not None and found.order.status == Status.NOT_CONVERGED:
        raise ValueError("the search for an order stopped before it found one; offer it fewer options")
    if problem.quotes is not None and found.order.status == Status.UNREACHABLE:
        budget = 10 * model.holding.size if problem.budget is None else problem.budget
        desk = problem.desk and dataclasses.replace(problem.desk, tidy=False, floor=None)
        least = problem.replace(other_markets=(), max_risk=None, budget=budget, desk=desk).solve()
        return dataclasses.replace(found, least=least)
    if failed(found.order.status):
        return found
    placed, quantity = found.placed()
    losses = Losses.measured(placed)
    more = _of_a_put(found) if problem.quotes is None else _of_an_order(found, losses)
    more |= {"smile": under_the_smile(model, problem)} if smile else {}
    risks = _risks(found, losses, quantity)
    return dataclasses.replace(found, **more, risks=risks, worthless=_worthless(losses, quantity))


def _of_a_put(found: Solution) -> dict[str, Any]:
    model, problem, more = found.model, found.problem, {}
    if model.snapshot.kind == "basket":
        more["contributions"] = tuple(split_risk(model, *found.placed()))
    if found.order.ratio and problem.method != "monte_carlo":
        markets = model.at_other_drifts().items()
        more["by_drift"] = {drift: problem.replace(market=market).solve() for drift, market in markets}
    return more


def _of_an_order(found: Any, losses: Losses) -> dict[str, Any]:
    (stated, quantity), problem, order = found.placed(), found.problem, found.order
    if order.status == Status.UNFINISHED:
        warn("the search stopped at its limit, so a better order may exist")
    only_buys = (
        problem.structure == "protect" and problem.book.options is None and problem.quotes.future is None
    )
    if only_buys and problem.max_risk is None and order.status == Status.OK and not order.ticket:
        _explain_no_contract(stated, found.model.holding.size)
    more = {"binding": _binding(found.model, problem, quantity), "liquid": _liquid_order(problem, order)}
    if problem.chains and (problem.structure != "protect" or problem.book.options is not None):
        after = after_trade(problem.book, problem.quotes, quantity, problem.horizon)
        more["margin"] = margin_of(found.model, problem.book), margin_of(found.model, after)
    more["tails"] = tails = _tails(found.model, losses, quantity)
    if problem.structure == "protect" and not np.any(quantity * futures_among(problem.quotes)):
        markets = found.model.at_other_drifts()
        problems = (stated.replace(market=market) for market in markets.values())
        more["by_drift"] = dict(zip(markets, side_by_side(_for_its_ticket, problems, without_helpers)))
    if np.any(quantity < 0) or (order.ticket and "by_drift" not in more):
        more["given_up"] = GivenUp(tails.worst[1], *upside_given_up(losses, quantity))
    return more


def _for_its_ticket(problem: Problem) -> Order:
    return with_ticket(solve_listed(problem, close_gap=False), problem)


def _tails(model: MarketModel, losses: Losses, quantity: np.ndarray) -> Tails:
    level, both = deeper_level(usual_level(losses.problem.measure)), (0 * quantity, quantity)
    before, after = (losses.reported(one, ES(level)) for one in both)
    bare, hedged = (worst_case(losses, one) for one in both)
    return Tails(level, (before, after), worst_crash(model, losses, quantity), (bare, hedged))


def _risks(found: Solution, losses: Losses, quantity: np.ndarray) -> dict[str, float]:
    """The chosen risk, VaR and ES, each before and after."""

    def measured(measure: Measure) -> tuple[Any, Any]:
        return losses.reported(0 * quantity, measure), losses.reported(quantity, measure)

    measure = found.problem.measure
    is_worst = found.problem.other_markets and found.problem.fresh is None  # and so not the stated market's
    own = measured(measure) if is_worst else (found.order.unhedged_risk, found.order.risk)
    others = (own if type(measure) is kind else measured(kind(usual_level(measure))) for kind in (VaR, ES))
    return dict(zip(RISKS, (float(one) for both in (own, *others) for one in both)))


def _worthless(losses: Losses, quantity: np.ndarray) -> float | None:
    """The probability that every option that is bought ends out of the money."""
    if not (opened := (quantity > 0) & ~futures_among(losses.quotes) & ~losses.closes).any():
        return None
    bought = losses.quotes.take(np.flatnonzero(opened))
    prices = in_own_currency(losses.market, losses.prices, bought.asset)[0]
    return float(losses.probabilities @ np.all((prices >= bought.strike) != bought.call, axis=1))


def _binding(model: MarketModel, problem: Any, quantity: np.ndarray) -> tuple[Binding, ...]:
    if not quantity.any():
        return ()
    (limits, amounts), found, names = as_legs(problem, quantity), [], model.snapshot.assets
    used, slack = np.flatnonzero(amounts), 1 + 1e-9
    lot, groups = limits.lot[used], limits.asset[used]
    if np.any(limits.price @ amounts + limits.price[used] * lot > limits.budget * slack):
        found.append(Binding("budget"))
    full = limits.usage(amounts)[groups] + lot > limits.cap[groups] * slack
    if limits.rows is not None and problem.structure != "spread":
        with_one_more = (limits.rows @ amounts)[:, None] + limits.rows[:, used] * lot
        full |= np.any(with_one_more > limits.tops[:, None] * slack + 1e-9, axis=0)
    for group in np.unique(groups[full]):
        side, asset = divmod(int(group), len(names))
        is_shares = problem.cap is None or problem.cap[asset] == abs(problem.book.shares[asset])
        if side == 0:
            found.append(
                Binding("shares" if is_shares and asset not in model.holding.proxies else "cap", names[asset])
            )
        elif side == 1:
            found.append(Binding("cover", names[asset]))
    limit = np.inf if problem.limit is None else problem.limit
    if np.any((limit > 0) & (quantity != 0) & (np.abs(quantity) + problem.lot > limit * slack)):
        found.append(Binding("limit"))
    return tuple(found)


def exceeds_open_interest(contracts: float, line: TicketLine) -> bool:
    """Whether so many contracts are more than are outstanding, where that is known."""
    return (outstanding := line.get("open_interest")) is not None and abs(contracts) > outstanding


def _liquid_order(problem: Problem, order: Any) -> Order | None:
    """If an order takes more of some option than its open interest, the best one that does not."""
    if not (thin := [x for x in order.ticket if exceeds_open_interest(x["contracts"], x) and not x["held"]]):
        return None
    most = np.nan_to_num(column_of(problem.chains, "open_interest"), nan=np.inf).clip(0) * problem.lot
    try:
        liquid = problem.replace(
            limit=most if problem.limit is None else np.minimum(most, problem.limit)
        ).solve()
        advice = f"The best liquid order is beside it, and {arg('min_open_interest')} leaves those out"
    except ValueError:  # the limits cannot be met within the open interest
        liquid, advice = None, f"No order is within the open interest; try another {arg('expiry')}"
    first, others = thin[0], f", and likewise of {len(thin) - 1} more" if thin[1:] else ""
    warn(
        f"the order takes {counted(abs(first['contracts']), 'contract')} of {first['symbol']}, whose open "
        f"interest is {first['open_interest']:,.0f}{others}, so it may not fill at these prices. {advice}"
    )
    return cast(Order | None, liquid)


def _explain_no_contract(problem: Any, size: float) -> None:
    """Raise if it is the budget, and not the prices, that leaves the order empty."""
    desk = problem.desk and Desk(strikes=problem.desk.strikes, tidy=False)
    wanted = problem.replace(lot=None, fee=0.0, budget=size, fresh=None, desk=desk).solve().quantity > 0
    costs, budget = problem.quotes.ask * problem.lot + problem.fee, problem.budget
    if wanted.any() and budget < costs[wanted].min():
        cheapest = "the cheapest contract"
        if budget >= costs.min():
            cheapest = "the contracts within it add more cost than they remove risk; the next"
        raise ValueError(
            f"a budget of {amount(budget)} is too small for one contract: {cheapest} costs "
            f"{amount(costs[costs > budget].min())}. Raise {arg('budget')}"
        )
