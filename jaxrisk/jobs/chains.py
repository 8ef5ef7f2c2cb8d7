"""What one chain says by itself: its forward at an expiry, and its smiles."""

import numpy as np

from jaxrisk.estimation.chains import Chains, choose_expiry, load_chain
from jaxrisk.estimation.forwards import ChainForward, Known, forward_of, given_spots, warn_of_defaults
from jaxrisk.estimation.step import step
from jaxrisk.estimation.surface import smiles_of
from jaxrisk.estimation.underlying import Underlying
from jaxrisk.files.arguments import as_date
from jaxrisk.files.curves import CurveQuotes
from jaxrisk.files.types import Columns, Day, Number, Source, Term
from jaxrisk.fitting.smile import SmileFit
from jaxrisk.markets.curve import Curve


def chain_forward(
    chain: Chains,
    *,
    expiry: Day | None = None,
    horizon: Term | None = None,
    as_of: Day | None = None,
    spot: Number | None = None,
    rate: Number | None = None,
    dividend: Number | None = None,
    curve: Source | CurveQuotes | Curve | None = None,
    rates: str | None = None,
    column: Columns | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> ChainForward:
    """A chain's forward, rate and dividend yield at one expiry, as `hedge` finds them, with its keywords.

        call - put = discount × (forward - strike), once any premium for early exercise is taken out

    Args:
        chain: a path, a frame, or a `Chain`.
        expiry: a listed one. By default it is the nearest to the `horizon`, or to 3 months.

    Returns:
        The dates, the spot, the two rates, the forward and the discount factor. A `DataWarning` names any
        that the quotes do not give.

    Example:
        >>> print(f"{jr.chain_forward('examples/acme_options.csv', expiry='2025-12-19').forward:.1f}")
        100.9
    """
    with step(decimal, date_order, sheet, column) as log:
        quoted = load_chain(chain, as_date("as_of", as_of), expiry)
        known = Known.read(rate, curve, rates, dividend)
        day = choose_expiry([quoted], expiry, horizon)[0]
        found = forward_of(Underlying(quoted), day, known, given_spots(spot).get(0))
        warn_of_defaults(log)
        return found


def chain_smiles(
    chain: Chains,
    *,
    as_of: Day | None = None,
    spot: Number | None = None,
    rate: Number | None = None,
    dividend: Number | None = None,
    curve: Source | CurveQuotes | Curve | None = None,
    rates: str | None = None,
    column: Columns | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
) -> dict[np.datetime64, SmileFit]:
    """Fit a mixture to every expiry of a chain, so that no option is worth less than an earlier one.

    Each fit stays above the one before, and under the later expiries' asks, at the same share of the forward.
    It uses the options out of the money, of the root that has the most, made European. The keywords are as in
    `hedge`.

    Args:
        chain: a path, a frame, or a `Chain`.

    Returns:
        What `fit_smile` gives, by expiry, for those that have enough quotes.

    Example:
        >>> for expiry, fit in jr.chain_smiles("examples/acme_options.csv").items():
        ...     print(expiry, f"{fit.inside / fit.quotes:.0%} inside; deviation {fit.smile.log_std():.2f}")
        2025-08-15 100% inside; deviation 0.10
        2025-09-19 100% inside; deviation 0.14
        2025-12-19 100% inside; deviation 0.20
    """
    with step(decimal, date_order, sheet, column):
        quoted = Underlying(load_chain(chain, as_date("as_of", as_of)))
        return smiles_of(quoted, Known.read(rate, curve, rates, dividend), given_spots(spot).get(0))
