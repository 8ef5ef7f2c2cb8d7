"""`jaxrisk.hedge` is the command as a call."""

import contextlib
import dataclasses
import datetime
import inspect
import json
import shlex
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas
import pytest

import jaxrisk as jr
from jaxrisk.cli.flags import HEDGE_GROUPS, Hedge
from tests.cli.test_real_files import path
from tests.release.test_answers import LINES
from tests.support import ROOT, approx

pytestmark = pytest.mark.filterwarnings("ignore::jaxrisk.DataWarning")
STOCK = {"history": "examples/prices.csv", "chain": "examples/acme_options.csv", "shares": 1000}
CHAINS = ["examples/acme_options.csv", "examples/indx_options.csv"]
BOOK = {
    "history": "examples/prices.csv",
    "chain": CHAINS,
    "holdings": "examples/holdings.csv",
    "scenarios": 5000,
}
RATES = {"curve": "examples/curve.csv", "vols": "examples/swaption_normal_vols.csv", "coupon": 0.04}


def keywords(line):
    flags = (shlex.split(part) for part in line.split(" --")[1:])
    return {name.replace("-", "_"): (x[0] if len(x) == 1 else x) or True for name, *x in flags}


@pytest.mark.parametrize("name", [name for name, line in LINES.items() if line.startswith("hedge")])
@pytest.mark.slow
def test_the_call_equals_the_command_on_the_examples(cli, name):
    assert jr.hedge(**keywords(LINES[name])).as_dict() == cli(f"{LINES[name]} --json").data


@pytest.mark.slow
def test_the_call_equals_the_command_on_real_files(cli):
    names = Path(path("wide_50")).read_text().splitlines()[0].split(",")[1:]
    Path("fifty.csv").write_text("symbol,quantity\n" + "".join(f"{name},1000\n" for name in names))
    for line in (
        f"hedge --chain {path('cboe_spx_2022')} --history {path('stooq_spx')} --shares 1000",
        f"hedge --chain {path('cboe_aapl')} --history {path('yahoo_aapl')} --shares 1000",
        f"hedge --holdings fifty.csv --history {path('wide_50')} {path('stooq_spx')} "
        f"--chain {path('cboe_spx_2022')}",
    ):
        answer = jr.hedge(**keywords(line))
        assert answer.ticket and answer.as_dict() == cli(f"{line} --json").data


def test_every_flag_is_a_keyword_and_has_a_place_in_the_help(cli):
    flags, shown = {field.name for field in dataclasses.fields(Hedge)}, cli("hedge --help").out
    assert jr.hedge(**dict.fromkeys(flags)).status == jr.Status.OK
    assert sorted(" ".join(HEDGE_GROUPS.values()).split()) == sorted({*flags, "help"})
    assert shown.index("\nA basket:\n") < shown.index("\n  --weights") < shown.index("\nA bond:\n")
    assert set(inspect.signature(jr.hedge).parameters) == flags


def figures(answer):
    return answer.ticket, answer.risks


@pytest.mark.slow
def test_pythons_values_and_frames_are_the_flags_text(cli):
    prices, chain = (
        pandas.read_csv(STOCK["history"], index_col=0, parse_dates=True),
        pandas.read_csv(CHAINS[0]),
    )
    typed = jr.hedge(**STOCK, horizon="172d", budget="1,000", rate="0", as_of="2025-06-30", level="99%")
    for history, quotes in (
        (prices, chain),
        ({"ACME": prices["ACME"]}, [Path(CHAINS[0])]),
        (jr.read_history(STOCK["history"]), jr.read_chain(CHAINS[0])),
    ):
        terms = {"horizon": datetime.timedelta(172), "budget": np.int64(1000), "as_of": prices.index[-1]}
        given = jr.hedge(
            history=history, chain=quotes, shares=1e3, rate=0, level=0.99, compare=False, **terms
        )
        assert figures(given) == figures(typed) and given.inputs["rate"] == {"value": 0, "source": "`rate`"}
    held = pandas.read_csv(BOOK["holdings"])
    spots = {"BOLT": 60, "CORE": 150}
    for holdings in (held, dict(zip(held.symbol, held.quantity)), held.set_index("symbol").quantity):
        assert figures(jr.hedge(**BOOK | {"holdings": holdings}, spot=spots)) == figures(jr.hedge(**BOOK))
    typed = jr.hedge(history=STOCK["history"], weights="ACME=60%,BOLT=40%", method="ub")
    for weights in ({"ACME": 0.6, "BOLT": "40%"}, pandas.Series({"ACME": 0.6, "BOLT": 0.4}), [0.6, 0.4]):
        assert figures(jr.hedge(history=prices[["ACME", "BOLT"]], weights=weights, method="ub")) == figures(
            typed
        )
    frames = {name: pandas.read_csv(RATES[name]) for name in ("curve", "vols")}
    bond = jr.hedge(**RATES | frames, maturity=datetime.date(2035, 6, 30))
    assert figures(bond) == figures(jr.hedge(**RATES, maturity=10))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"spot": 100}, "give `vol`, or a `history` to"),
        (STOCK | {"level": 0.05}, "write `level=0.95`"),
        (STOCK | {"max_risk": "much"}, "`max_risk` is 'much'"),
        (STOCK | {"budget": float("nan")}, "`budget` is nan, which is not a number"),
        (STOCK | {"shares": True}, "`shares` is True, which is not a number"),
        (STOCK | {"as_of": 20250630}, "`as_of` is 20250630, which is not a date"),
        (STOCK | {"smile": "no"}, "`smile` is 'no', but must be True or False"),
        (STOCK | {"measure": jr.ES}, "but must be a name"),
        (STOCK | {"date_order": "x"}, "`date_order` is 'x'"),
        (STOCK | {"report": STOCK["history"]}, "is also an input"),
        ({"history": STOCK["history"]}, 'choose one with `history="SYMBOL=FILE"`'),
        ({"spot": 100, "vol": 20}, "`vol` is 20, which as a decimal is 2000%"),
    ],
)
def test_errors_name_keywords(cli, given, words):
    with pytest.raises(ValueError) as raised:
        jr.hedge(**given)
    assert words in str(raised.value) and "--" not in str(raised.value)


def test_the_answer_shows_and_keeps_its_own_notes(cli):
    with pytest.warns(jr.DataWarning, match="`as_of` is 2025-06-27, but a chain's quotes are from"):
        doubtful = jr.hedge(**STOCK, as_of="2025-06-27")
    answer, example = jr.hedge(**STOCK), jr.hedge()
    assert set(answer.notes) < set(doubtful.notes) and doubtful.notes[-1] in repr(doubtful)
    assert "\nTo hedge 1,000 shares" in repr(answer) and "--" not in repr(example)
    assert answer.ticket[0]["symbol"] in answer._repr_html_() and "<html" not in answer._repr_html_()
    assert answer.to_pandas().cost.sum() == approx(answer.as_dict()["cost"])
    assert (
        example.to_pandas().strike[0] == approx(77.0507321) and example.risks["es"] == example.risks["risk"]
    )
    before = answer.as_dict()
    answer.report(Path("r.html"))
    page = Path("r.html").read_text()
    assert page.count("<img") == 3 and "jaxrisk.hedge(chain=" in page and answer.as_dict() == before
    failed = jr.hedge(**STOCK, max_risk=-1000)
    assert (
        failed.status == jr.Status.UNREACHABLE and failed.to_pandas().empty and failed.risks["risk"] is None
    )


@pytest.mark.parametrize(
    "given", [STOCK, BOOK, {"spot": 50, "vol": 0.3, "shares": 100}], ids=["chain", "book", "stock"]
)
def test_its_problem_can_be_changed_solved_and_swept(cli, given):
    answer, other = (jr.hedge(**given, budget=budget) for budget in (500, 2000))
    assert answer.problem.solve().risk == answer.risks["risk"]
    assert answer.problem.replace(budget=2000).solve().risk == other.risks["risk"]
    swept = jr.sweep(lambda budget: answer.problem.replace(budget=budget).solve(), {"budget": [500, 2000]})
    assert swept.risk.values.tolist() == approx([answer.risks["risk"], other.risks["risk"]])


def test_a_larger_book_may_take_more_puts(cli):
    larger = jr.hedge(**STOCK | {"shares": 5000}, budget=9000)
    changed = jr.hedge(**STOCK).problem.replace(book=jr.Book(5000), budget=9000).solve()
    assert changed.risk == larger.risks["risk"] and changed.quantity.sum() > 1000


@contextlib.contextmanager
def compilations():
    seen = []

    def listen(event, _, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


def earlier(file, days):
    """The chain as if quoted then, with fewer strikes."""
    chain, back, sooner = jr.read_chain(file), np.timedelta64(days, "D"), np.timedelta64(days - 3, "D")
    chain = dataclasses.replace(chain, as_of=chain.as_of - back, expiry=chain.expiry - sooner)
    return chain.take(chain.strike > 0.8 * chain.spot)


@pytest.mark.slow
@pytest.mark.parametrize(
    "given",
    [
        STOCK | {"compare": True},
        STOCK | {"horizon": "1m", "revalue": True},
        STOCK | {"smile": True},
        BOOK | {"model": "garch"},
        BOOK | {"horizon": "1m", "revalue": True},
    ],
    ids=["compare", "revalue", "smile", "garch", "book"],
)
def test_another_date_compiles_nothing(cli, given):
    first = jr.hedge(**given)
    with compilations() as seen:
        second = jr.hedge(
            **given | {"chain": [earlier(x, 45) for x in np.atleast_1d(given["chain"])]}, budget="2%"
        )
        assert seen == [] and first.as_dict()["as_of"] != second.as_dict()["as_of"] and second.ticket
        jax.jit(lambda x: x + 1)(0)
        assert len(seen) == 1


@pytest.mark.slow
def test_a_bond_or_a_basket_on_another_date_compiles_nothing(cli):
    basket = {"history": STOCK["history"], "weights": "ACME=60%,BOLT=40%", "method": "ub"}
    jr.hedge(**RATES, maturity="2035-05-15"), jr.hedge(**basket)
    with compilations() as seen:
        jr.hedge(**RATES, maturity="2034-03-15", horizon="6m"), jr.hedge(**basket, as_of="2024-03-15")
    assert seen == []


@pytest.mark.slow
def test_a_session_in_float32_gets_the_commands_answer_and_stays_in_float32(cli):
    script = f"""
import json, os
os.environ["JAX_ENABLE_X64"] = "0"
import jaxrisk as jr
def strike():
    return jr.optimal_put(jr.Stock(100, 0.08, 0.2, 0.03), jr.ES(0.95), horizon=1).strike
before = strike()
print(json.dumps([jr.hedge().as_dict(), jr.hedge(**{STOCK}).as_dict()]))
risk = jr.hedge(**{STOCK}).problem.risk([0] * 27).risk
assert strike() == before and before.dtype == risk.dtype == "float32"
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [jr.hedge().as_dict(), jr.hedge(**STOCK).as_dict()]


def test_what_the_other_commands_work_out(cli):
    ranking = jr.rank_options(CHAINS[0], vol="25%", top=5)
    assert ranking.as_dict() == cli(f"raroc --chain {CHAINS[0]} --vol 25% --top 5 --json").data
    assert ranking.to_pandas().raroc.is_monotonic_decreasing
    terms = jr.chain_forward(pandas.read_csv(CHAINS[0]), horizon="6m")
    assert terms.forward == approx(100 * np.exp(0.02 * 172 / 365), abs=0.02)
    puts = jr.read_chain(CHAINS[0]).buyable_puts()[0]
    with pytest.warns(jr.DataWarning, match="do not give the dividend"):
        assert jr.chain_forward(puts, rate=0.03).dividend == 0
    curve = jr.Curve.from_zero_rates([1, 10], [0.03, 0.04])
    assert curve.extended(30).discount([5, 20]).tolist() == approx([curve.discount(5), np.exp(-0.8)])
    with pytest.raises(ValueError, match="after the curve's end"):
        curve.extended(10)


@pytest.mark.slow
def test_a_strategy_on_a_history_of_another_length_compiles_nothing():
    history, puts = jr.surface_history(), jr.Strategy(0.25, [0.85, 0.95])
    jr.best_strategy(history, strategies=puts)
    with compilations() as seen:
        jr.best_strategy(history.days(0, 1777), strategies=puts)
    assert seen == []
