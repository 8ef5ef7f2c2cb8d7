"""Sweeps that keep some fields, or some cells."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxrisk as jr

AXES = {"x": np.linspace(-1, 1, 53), "name": ["a", "bb"], "y": np.linspace(0, 1, 37)}


def bumpy(x, name, y):
    height = jnp.round(jnp.sin(9 * x * len(name)) * y, 1)  # with many ties
    return {"height": jnp.where(x > 0.9, jnp.nan, height), "both": jnp.stack([x, y]), "width": x * y}


@pytest.mark.parametrize(("count", "memory"), [(1, 2**28), (25, 40_000), (5000, 100_000)])
def test_the_best_cells_are_those_of_sorting_the_whole_grid(count, memory):
    table = jr.sweep(bumpy, AXES, fields=["height", "width"]).to_dataframe(list(AXES)).reset_index()
    table = table[(table.width <= 0.3) & (table.y >= 0.2)].dropna()
    limits = {"at_most": {"width": 0.3}, "at_least": {"y": 0.2}}
    found = jr.sweep(bumpy, AXES, best=count, maximise="height", **limits, fields="both", memory=memory)
    expected = table.sort_values("height", ascending=False, kind="stable")[:count]
    assert found.within_limits == len(table) and list(found) == ["x", "name", "y", "both"]
    assert found["name"].values.tolist() == expected["name"].tolist()
    np.testing.assert_array_equal(found.both, expected[["x", "y"]])
    np.testing.assert_array_equal(found.x, expected.x)


def test_a_cell_that_failed_is_never_among_the_best_and_none_may_be(tmp_path):
    def hedge(drift):
        return jr.optimal_put(jr.Stock(100, drift, 0.1, 0.03), jr.ES(0.95), horizon=10)

    assert jr.sweep(hedge, {"drift": [0.03, 0.04, 0.2]}, best=3, maximise="drift").drift.size == 2
    none = jr.sweep(bumpy, AXES, best=3, minimise="height", at_most={"y": -1})
    assert none.within_limits == none["rank"].size == 0
    jr.export_sweep(none, tmp_path / "none.csv")
    assert (tmp_path / "none.csv").read_text().startswith("rank,x,name,y,")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fields": ["depth"]}, "a field is 'depth'"),
        ({"best": 3}, "needs a field to minimise"),
        ({"minimise": "height"}, "say how many with best"),
        ({"best": 3, "minimise": "both"}, "a goal or limit is 'both'"),
        ({"best": 3, "minimise": "height", "store": "s"}, "needs no store"),
    ],
)
def test_a_wish_that_cannot_be_met_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        jr.sweep(bumpy, AXES, **options)


@pytest.mark.thorough
def test_a_portfolio_is_searched_on_a_cluster_as_it_is_here(cli):
    from distributed import LocalCluster

    here = cli("sweep examples/portfolio_sweep.toml --json --output table.csv").data
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        there = cli(
            f"sweep examples/portfolio_sweep.toml --json --scheduler {cluster.scheduler_address}"
        ).data
    assert there["within_limits"] == here["within_limits"] > 0
    # Cells of one budget cost the same to rounding, so either may come first.
    ours, theirs = (sorted(row["risk"] for row in found["best"]) for found in (here, there))
    assert theirs == pytest.approx(ours)
    assert [row["cost"] for row in there["best"]] == pytest.approx([row["cost"] for row in here["best"]])
    files = {"holdings": "examples/holdings.csv", "history": "examples/prices.csv", "scenarios": 10_000}
    chains, best = ["examples/acme_options.csv", "examples/indx_options.csv"], here["best"][0]
    problem = jr.hedge(**files, chain=chains, budget=best["budget"], level=best["level"]).problem
    assert best["risk"] == pytest.approx(problem.replace(lot=None).solve().risk, rel=1e-4)
