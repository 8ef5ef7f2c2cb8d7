"""Search confidence levels and budgets for the best put on a stock, or the best order for a portfolio.

The best cells are those that hold the risk within your limits at the highest level.
"""

import sys

from searching import axis, given, parser, search

FIXED = {"spot": 100.0, "drift": 0.08, "vol": 0.2, "rate": 0.03, "dividend": 0.0, "horizon": 1.0}
AXES = {"level": (0.9, 0.995, 39), "budget": (0.05, 3.0, 60)}
PORTFOLIO_AXES = {"level": (0.9, 0.99, 10), "budget": (0.0, 3.0, 13)}


def main() -> int:
    options = parser(__doc__, FIXED, AXES)
    options.add_argument("--measure", choices=["es", "var"], default="es", help="of risk")
    options.add_argument("--max-risk", type=float, default=25.0, help="per share")
    options.add_argument("--max-cost", type=float, default=1.0, help="per share")
    files = options.add_argument_group(
        "a portfolio",
        "It is hedged for ES. Budgets are in percent of its value, on a smaller grid by default; limits are "
        "in money, with none by default. Its market comes from the files, but for what you give above.",
    )
    files.add_argument("--holdings", metavar="FILE")
    files.add_argument("--history", metavar="FILE", nargs="+")
    files.add_argument("--chain", metavar="FILE", nargs="+")
    files.add_argument("--structure", choices=["protect", "collar", "spread"])
    names = ("holdings", "history", "chain", "structure")
    portfolio = any(getattr(options.parse_args(), name) for name in names)
    if portfolio:
        options.set_defaults(**dict.fromkeys([*FIXED, "max_risk", "max_cost"]))
        options.set_defaults(**{f"{name}s": default for name, default in PORTFOLIO_AXES.items()})
    args = options.parse_args()
    if portfolio and args.measure != "es":
        options.error("a portfolio is searched for ES, since its VaR has no proven optimum")
    fixed = given(**{name: getattr(args, name) for name in (*FIXED, *(names if portfolio else ["measure"]))})
    start, stop, count = args.budgets
    budgets = axis(f"{start}%", f"{stop}%", count) if portfolio else axis(start, stop, count)
    return search(
        args,
        "portfolio" if portfolio else "put",
        fixed=fixed,
        axes={"level": axis(*args.levels), "budget": budgets},
        at_most=given(risk=args.max_risk, cost=args.max_cost),
        maximise="level",
    )


if __name__ == "__main__":
    sys.exit(main())
