"""Every command's flags.

They are kept as text, apart from the commands, so that --help loads nothing heavy.
"""

import dataclasses
from typing import Any

Text = str | None
Texts = list[str] | None
flags = dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)


def _flag(metavar: str, text: str) -> Any:
    return dataclasses.field(default=None, metadata={"metavar": metavar, "help": text})


def _switch(text: str) -> Any:
    return dataclasses.field(default=False, metadata={"is_flag": True, "help": text})


_RATES = _flag("percent|decimal", "The unit of rates in files, where it cannot be told.")


@flags
class Output:
    """What every command takes."""

    json: bool = _switch("Print one JSON object; notes go to standard error.")
    device: Text = _flag(
        "cpu|gpu", "Where to compute. Default: the CPU, but a GPU for a sweep or many accounts."
    )


@flags
class Reading(Output):
    """What settles a file that could be read two ways."""

    as_of: Text = _flag("DATE", "Today's date. Default: the chain's, or the file's last.")
    column: Texts = _flag("[ROLE=]NAME", "The column for a role, as strike=K; alone, for the price.")
    decimal: Text = _flag(".|,", "The decimal mark, where it cannot be told.")
    date_order: Text = _flag("mdy|dmy|ymd", "The order in dates, where it cannot be told.")
    sheet: Text = _flag("NAME", "The sheet of a workbook.")


@flags
class RateFiles(Reading):
    """What settles a curve or a vol sheet."""

    rates: Text = _RATES
    vol_kind: Text = _flag("normal|black", "The kind of rate vols, where it cannot be told.")


@flags
class Calibrating(RateFiles):
    """The files behind a short-rate model."""

    curve: Text = _flag("FILE", "A yield curve, or a history of curves or bills.")
    vols: Text = _flag("FILE", "Cap or swaption quotes.")
    caplets: Text = _flag("forward|backward", "How caps look. Default: backward on SOFR, €STR and the like.")
    reversion: Text = _flag("RATE", "Mean reversion, for --model piecewise or a typed --vol.")


@flags
class Growth(Reading):
    """The real world, and how its tail is measured."""

    history: Texts = _flag("[SYMBOL=]FILE", "A price history; SYMBOL= names its asset.")
    lookback: Text = _flag("TERM", "How much history to fit. Default: 5y.")
    drift: Text = _flag("RATE", "Expected yearly return. Default: the rate, plus a smile's premium.")
    rate: Text = _flag("RATE", "The interest rate, continuously compounded, as 3% or 0.03.")
    dividend: Text = _flag("RATE", "The dividend yield.")
    horizon: Text = _flag("TERM", "Such as 30d, 6m or 1y.")
    level: Text = _flag("LEVEL", "The confidence level. Default: 95%.")


@flags
class Asset(Growth):
    """One asset's parameters."""

    spot: Texts = _flag("[SYMBOL=]PRICE", "Today's price.")
    vol: Texts = _flag("[SYMBOL=]RATE", "Yearly volatility. Default: the model's.")


@flags
class Listed(Growth):
    """Option chains, and the measure that chooses from them."""

    chain: Texts = _flag("[SYMBOL=]FILE", "An option chain.")
    measure: Text = _flag("es|var", "Default: es.")
    model: Text = _flag("market|lognormal", "The law of the price. Default: market.")
    vol_premium: Text = _flag(
        "%", "The share of a priced fall that pays for risk. Default: up to 20%, or 15% for a stock."
    )
    curve: Text = _flag("FILE", "A yield curve, or a history of curves or bills.")
    rates: Text = _RATES


@flags
class Viewed(Asset):
    """What the user believes of the market."""

    view: Texts = _flag("TEXT", "As 'vol 30%' or '[SYMBOL: ]a 10% chance of a 20% fall'.")


@flags
class Account(Listed, Viewed):
    """What is held, and the scenarios that it is measured on."""

    holdings: Text = _flag("FILE", "Shares, options, futures, bonds and cash, by symbol and quantity.")
    scenarios: Text = _flag("NUMBER", "How many to simulate. Default: 50,000.")
    seed: Text = _flag("NUMBER", "The same seed gives the same order. Default: 0.")
    expiry: Text = _flag("DATE", "A listed expiry. Default: the nearest to the horizon.")
    lot: Text = _flag("NUMBER", "Shares in a contract. Default: the chain's, mostly 100.")
    proxy: Texts = _flag("SYMBOL=OTHER[:BETA]", "Let a holding follow another's history.")
    currency: Text = _flag("CODE", "The currency to state the book in, such as USD.")
    fx: Texts = _flag("[PAIR=]FILE", "Exchange rates: the ECB's file, or a pair's history.")
    foreign_rate: Texts = _flag("CODE=RATE", "Another currency's rate. Default: its chain's, or the book's.")
    exclude: Texts = _flag("SYMBOL", "Leave a position out, with its value and its risk.")


@flags
class Risk(Account):
    """Measure an account as it stands: VaR, ES, each position's part in them, Greeks, shocks and stress.

    It needs --holdings and --history. A --chain marks the options held, and informs the law.
    """

    model: Text = _flag("NAME", "market (the default), lognormal, t, bootstrap or garch.")
    shock: Texts = _flag("TEXT", "As spot=-20%,vol=+25,rate=-100bp; SYMBOL=-30% moves one asset.")
    report: Text = _flag("FILE.html", "Write the answer as one page.")


@flags
class Hedge(Calibrating, Account):
    """Find the puts that cut the tail risk most. With no flags, it runs an example.

    \b
    A stock:      --spot 100 --drift 8% --vol 20% --rate 3% --horizon 1y --budget 0.35
    Listed puts:  --history FILE --chain FILE --shares 1000 --horizon 6m --budget 1%
    A basket:     --history FILE --weights A=60%,B=40%, or --basket FILE.toml
    A bond:       --coupon 4% --maturity 10y --price 99.5 --curve FILE --vols FILE (or --vol 90bp)
    Bonds:        --holdings FILE --curve FILE --vols FILE
    A portfolio:  --holdings FILE --history FILE... --chain FILE... --budget 1%
    A collar:     either of those with a chain, and --structure collar --budget 0

    The law comes from a chain's prices, or else from a history's forecast. With neither, or with --model
    lognormal, it is lognormal. --drift historical estimates the drift from the history.
    """

    shares: Text = _flag("NUMBER", "How many are held; with a chain, negative if short.")
    budget: Text = _flag(
        "MONEY|%", "The most to spend; if negative, the least to raise. Default with a chain: 1%."
    )
    future: Texts = _flag("SYMBOL=PRICE[:SIZE]", "A future that the order may trade, as /ESU25=6250.")
    max_risk: Text = _flag("MONEY|%", "Find the cheapest hedge with at most this risk.")
    revalue: bool = _switch("Keep the horizon as given, and let later expiries compete.")
    fee: Text = _flag("MONEY", "Paid on each contract.")
    limit: Text = _flag("NUMBER", "The most contracts of any one option.")
    structure: Text = _flag(
        "NAME", "protect (the default) buys; collar also sells calls, and spread lower puts."
    )
    upside: Text = _flag(
        "%", "Sell no call nearer than this above the spot. Default: as pays for the puts, up to 10%."
    )
    cap: Texts = _flag("[SYMBOL=]MONEY|%", "The most notional in a chain. Default: the shares, or the book.")
    min_open_interest: Text = _flag("NUMBER", "Leave out options with less open interest.")
    max_legs: Text = _flag("NUMBER", "The most lines on the ticket.")
    min_contracts: Text = _flag("NUMBER", "The fewest contracts on a line.")
    strikes: Text = _flag("70%..95%", "The range of the puts' strikes, over the spot.")
    cover: Text = _flag("%", "The share of the holding to cover. Default for a collar: all.")
    floor: Text = _flag("%", "Find the cheapest order that guarantees this share of today's value.")
    exact: bool = _switch("Give the least risk, however many legs and thin strikes it takes.")
    smile: bool = _switch("Also fit the chain's smile, and give the best strike under it.")
    model: Text = _flag(
        "NAME|FILE",
        "market (the default), lognormal, t, bootstrap or garch; for bonds, hull-white, piecewise, g2. "
        "Or a saved model.",
    )
    weights: Text = _flag("A=60%,B=40%|FILE", "A basket's shares of value.")
    basket: Text = _flag("FILE.toml", "A basket's parameters.")
    method: Text = _flag("NAME", "For a basket or bond: exact, monte_carlo, ub, tb, ga, mv or mcte.")
    coupon: Text = _flag("RATE", "A bond's yearly coupon.")
    maturity: Text = _flag("DATE|TERM", "When the bond matures.")
    frequency: Text = _flag("NUMBER", "Coupons a year. Default: 2.")
    day_count: Text = _flag(
        "NAME", "ACT/ACT (the default), 30/360 (bond basis), 30/360-US, 30E/360, ACT/360, ACT/365."
    )
    face: Text = _flag("MONEY", "The face value held. Default: 100.")
    price: Text = _flag("PRICE", "The bond's clean price per 100. Default: off the curve.")
    yield_: Text = _flag("RATE", "Its yield, in place of --price.")
    risk_price: Text = _flag("NUMBER", "The market price of interest-rate risk. Default: 0.")
    compare: bool = _switch("Add alternatives, other assumptions, stress and Greeks.")
    by_account: bool = _switch("Hedge each account in the holdings alone.")
    robust: bool = _switch("Minimise the worst risk over --compare's cases.")
    report: Text = _flag("FILE.html", "Write the comparison, with plots, as one page.")
    output: Text = _flag("FILE.csv", "Write the ticket.")
    layout: Text = _flag("ticket|ibkr", "Of that file: ibkr is Interactive Brokers' basket.")


@flags
class Inspect(RateFiles):
    """Show what is read from a history, chain, curve, vol sheet, holdings file or saved model."""

    file: str = dataclasses.field(metadata={"metavar": "FILE"})
    csv: bool = _switch("Print the whole tidy table.")
    kind: Text = _flag("NAME", "Read it as prices, chain, curve, vols or holdings.")
    expiry: Text = _flag("DATE", "For a chain that does not give its own.")


@flags
class Traded(Asset):
    """One option, and the return that it must earn."""

    kind: Text = _flag("call|put|straddle", "Default: call.")
    strike: Text = _flag("PRICE|%", "Default: the spot.")
    target: Text = _flag("RATE", "The RAROC to earn. Default: 25%.")


@flags
class Raroc(Listed, Traded, Viewed):
    """Bid and ask prices that earn a return on risk capital. With no flags, it runs an example.

    With --chain, it ranks the listed options by the RAROC of selling at the bid or buying at the ask; or,
    with --model heston, merton or bates, it fits that model and quotes one option.
    """

    model: Text = _flag(
        "NAME|FILE", "market (the default) or lognormal; heston, merton or bates; or a saved model."
    )
    rebalance: Text = _flag(
        "WHEN", "Train a dynamic hedge: daily, weekly, monthly, a term, or a number of trades."
    )
    cost: Text = _flag("RATE", "That hedge's cost, as a share of each trade. Default: 0.")
    seed: Text = _flag("NUMBER", "The same seed gives the same quote. Default: 0.")
    price: Text = _flag("PRICE", "Also give the best hedge of a trade at this price.")
    side: Text = _flag("seller|buyer", "Of that trade, or of the ranking. Default: seller; both.")
    capital: Text = _flag("MONEY", "Also hedge the option continuously with this capital.")
    surplus: Text = _flag("RATE", "That hedge's surplus, as a fraction of a share. Default: 2%.")
    expiry: Text = _flag("DATE", "A listed expiry. Default: the nearest to the horizon.")
    top: Text = _flag("NUMBER", "How many trades to list. Default: 15.")


@flags
class GoodDeal(Traded):
    """A price range and hedges for an option that only a proxy can hedge.

    With no flags, it runs an example.
    """

    proxy: Text = _flag("[SYMBOL=]FILE", "The traded proxy's history.")
    hedge_spot: Text = _flag("PRICE", "The proxy's price.")
    hedge_drift: Text = _flag("RATE", "The proxy's expected return. Default: the rate.")
    hedge_vol: Text = _flag("RATE", "The proxy's volatility.")
    corr: Text = _flag("NUMBER", "The correlation of the two.")
    steps: Text = _flag("NUMBER", "Dates on which the hedge is reset. Default: 250.")
    loadings: Text = _flag("'A B'", "Use the Bernoulli lattice, with these two loadings.")
    hedge_loadings: Text = _flag("'A B'", "The proxy's two loadings.")
    per_step: bool = _switch("Apply the target to every step, not to a year.")
    extrapolate: bool = _switch("Estimate the bounds under continuous trading.")
    greeks: bool = _switch("Add the Greeks of the bid and the ask.")


@flags
class Fit(Calibrating):
    """Calibrate a short-rate model to --curve and --vols, or a stock's model to a --chain."""

    chain: Texts = _flag("[SYMBOL=]FILE", "An option chain.")
    spot: Texts = _flag("PRICE", "Today's price. Default: the chain's.")
    rate: Text = _flag("RATE", "The interest rate. Default: the chain's, or the curve's.")
    dividend: Text = _flag("RATE", "The dividend yield. Default: the chain's.")
    model: Text = _flag(
        "NAME",
        "hull-white (the default), piecewise or g2; for a chain, heston (the default), merton or bates.",
    )
    output: Text = _flag("FILE.json", "Save the model, for hedge --model or raroc --model.")


@flags
class Sweep(Output):
    """Search a grid of puts, orders, RAROC quotes or good-deal bounds, as a TOML file describes it."""

    file: str = dataclasses.field(metadata={"metavar": "FILE.toml"})
    output: Text = _flag("FILE", "Save the table, as .csv or .parquet.")
    plot: Text = _flag("FILE", "Save a heat map, as .png, .svg or .pdf.")
    store: Text = _flag("FOLDER", "Keep chunks in a Zarr store, and resume from it.")
    overwrite: bool = _switch("Replace the sweep in the store.")
    scheduler: Text = _flag("ADDRESS", "Run on the Dask cluster with this scheduler.")


@flags
class Backtest(Listed):
    """Roll the optimal hedge through a history, beside no hedge, fixed strikes and selling.

    It also scores each model's forecasts. --chain takes a file a day, or one file of many days.
    """

    budget: Text = _flag("%", "Of the position, in each period. Default: 1%.")
    moneyness: Text = _flag("%", "The fixed put's strike. Default: 95%.")
    implied: Text = _flag("[SYMBOL=]FILE", "At-the-money implied vols by date, such as the VIX.")
    markup: Text = _flag("NUMBER", "Without those, implied over forecast vol. Default: 1.2.")
    skew: Text = _flag("NUMBER|FILE", "The modelled smile's correlation (-0.7), or a history of Cboe's SKEW.")
    start: Text = _flag("DATE", "The first day to test. Default: a year into the history.")
    third_fridays: bool = _switch("Roll modelled puts on the days that listed ones expire.")
    output: Text = _flag("FILE.csv", "Save each period's decision and returns.")
    report: Text = _flag("FILE.html", "Write the results, with plots, as one page.")


@flags
class Strategies(Output):
    """Test standing hedges on a history, beside holding less stock. With no files, on an example."""

    chain: Texts = _flag("[SYMBOL=]FILE", "Option quotes by day: bids and asks, or mids.")
    history: Texts = _flag("[SYMBOL=]FILE", "Adjusted closes, or a total-return index.")
    implied: Texts = _flag(
        "[TERM=]FILE", "Indices like the VIX, which price the options where no chain does."
    )
    rate: Text = _flag("FILE|RATE", "What cash earns: a history of bills or curves, or one rate.")
    dividend: Text = _flag("RATE", "The dividend yield, for prices that have none.")
    start: Text = _flag("DATE", "The first day to test.")
    end: Text = _flag("DATE", "The last.")
    spread: Text = _flag("%", "The ask less the bid, as a share of the mid. Default: the quotes'.")
    tenor: Text = _flag("TERM,...", "Of the puts. Default: 1m,3m,1y.")
    moneyness: Text = _flag("%,...", "Their strikes over the spot. Default: 80%,90%,95%.")
    delta: Text = _flag("%,...", "Or their deltas, as 10%,25%.")
    roll: Text = _flag("TERM|expiry,...", "When they are replaced. Default: expiry.")
    lower: Text = _flag("%", "Sell a put at this strike with each.")
    upper: Text = _flag("%", "Sell a call at this strike with each.")
    cover: Text = _flag("%", "Puts for each share. Default: 100%.")
    budget: Text = _flag("%", "The most to spend in a year.")
    take_profit: Text = _flag("NUMBER", "Roll early at this multiple of the cost.")
    ladder: Text = _flag("NUMBER", "Hold the puts in so many parts, which roll in turn.")
    optimal: Text = _flag("LEVEL", "Also test the order that cuts ES at this level most, within the budget.")
    max_drawdown: Text = _flag("%", "Choose the most growth within this. Default: the highest RAROC.")
    today: Text = _flag("[SYMBOL=]FILE", "Today's chain, for the order that starts the best strategy.")
    shares: Text = _flag("NUMBER", "Held of that chain's underlying; and at the start of the trades.")
    lot: Text = _flag("NUMBER", "Shares a contract, where today's chain does not say.")
    output: Text = _flag("FILE.csv", "Save the trades of the best strategy on the listed contracts.")
    report: Text = _flag("FILE.html", "Write the results, with plots, as one page.")
    column: Texts = _flag("[ROLE=]NAME", "The column for a role, as strike=K; alone, for the price.")
    decimal: Text = _flag(".|,", "The decimal mark, where it cannot be told.")
    date_order: Text = _flag("mdy|dmy|ymd", "The order in dates, where it cannot be told.")
    sheet: Text = _flag("NAME", "The sheet of a workbook.")


COMMANDS: dict[str, type[Output]] = {
    "hedge": Hedge,
    "risk": Risk,
    "inspect": Inspect,
    "raroc": Raroc,
    "good-deal": GoodDeal,
    "fit": Fit,
    "sweep": Sweep,
    "backtest": Backtest,
    "strategy": Strategies,
}
HEDGE_GROUPS = {
    "Any holding": "budget max_risk horizon measure level as_of",
    "A stock": "shares spot vol drift rate dividend history lookback",
    "The market": "model view vol_premium curve",
    "Listed options": "chain structure upside expiry revalue lot fee limit cap min_open_interest smile "
    "robust",
    "The order's shape": "max_legs min_contracts strikes cover floor exact",
    "A portfolio": "holdings by_account future proxy exclude currency fx foreign_rate scenarios seed",
    "A basket": "weights basket method",
    "A bond": "coupon maturity frequency day_count face price yield_ vols caplets reversion risk_price",
    "Files that could be read two ways": "column decimal date_order sheet rates vol_kind",
    "The answer": "compare report output layout json device help",
}
