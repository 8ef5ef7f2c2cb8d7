"""Search confidence levels and RAROC targets for quotes and for good-deal bounds on a call.

The best cells are those that earn the highest target while their bid-ask spread is within your limit.
"""

import sys

from searching import axis, given, parser, search

FIXED = {
    "spot": 100.0,
    "drift": 0.04,
    "vol": 0.25,
    "rate": 0.03,
    "dividend": 0.0,
    "horizon": 1.0,
    "strike": 100.0,
}
PROXY = {"hedge_drift": 0.05, "hedge_vol": 0.2, "corr": 0.9}


def main() -> int:
    options = parser(__doc__, FIXED | PROXY, {"level": (0.9, 0.99, 10), "target": (0.1, 0.5, 9)})
    options.add_argument("--steps", type=int, default=50, help="of the good-deal lattice")
    options.add_argument("--max-spread", type=float, default=7.0, help="ask less bid")
    options.add_argument("--min-level", type=float, default=0.95, help="of confidence")
    args = options.parse_args()
    shared = {
        "axes": {"level": axis(*args.levels), "target": axis(*args.targets)},
        "at_most": given(spread=args.max_spread),
        "at_least": given(level=args.min_level),
        "maximise": "target",
    }
    questions = {"quote": [*FIXED], "good-deal": [*FIXED, *PROXY, "steps"]}
    return max(
        search(args, question, fixed={name: getattr(args, name) for name in names}, **shared)
        for question, names in questions.items()
    )


if __name__ == "__main__":
    sys.exit(main())
