"""Search confidence levels and budgets for the best put on a stock.

The best cells are those that hold the risk within your limits at the highest level.
"""

import sys

from searching import axis, given, parser, search

FIXED = {"spot": 100.0, "drift": 0.08, "vol": 0.2, "rate": 0.03, "dividend": 0.0, "horizon": 1.0}


def main() -> int:
    options = parser(__doc__, FIXED, {"level": (0.9, 0.995, 39), "budget": (0.05, 3.0, 60)})
    options.add_argument("--measure", choices=["es", "var"], default="es", help="of risk")
    options.add_argument("--max-risk", type=float, default=25.0, help="per share")
    options.add_argument("--max-cost", type=float, default=1.0, help="per share")
    args = options.parse_args()
    fixed = {name: getattr(args, name) for name in (*FIXED, "measure")}
    axes = {"level": axis(*args.levels), "budget": axis(*args.budgets)}
    return search(
        args.folder,
        "put",
        fixed=fixed,
        axes=axes,
        at_most=given(risk=args.max_risk, cost=args.max_cost),
        maximise="level",
    )


if __name__ == "__main__":
    sys.exit(main())
