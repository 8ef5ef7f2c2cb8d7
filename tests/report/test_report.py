import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

from jaxrisk import ES, Puts, Stock, plot_losses, plot_payoff

REPORTS = {
    "stock": ("hedge --history 'ACME=<i>odd.csv' --budget 1%", 3),
    "basket": ("hedge --history examples/prices.csv --weights ACME=60%,BOLT=40%", 3),
    "bond": (
        (
            "hedge --coupon 4% --maturity 2035-05-15 --curve examples/curve.csv --vols "
            "examples/swaption_normal_vols.csv"
        ),
        3,
    ),
    "portfolio": (
        (
            "hedge --holdings examples/holdings.csv --history examples/prices.csv --chain "
            "examples/indx_options.csv --scenarios 5000"
        ),
        3,
    ),
    "backtest": ("backtest --history INDX=examples/prices.csv", 2),
}


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.mark.slow
@pytest.mark.parametrize("kind", REPORTS)
def test_a_report_works_offline_at_any_width_and_prints(cli, browser, kind):
    line, plots = REPORTS[kind]
    shutil.copy("examples/prices.csv", "<i>odd.csv")
    line += " --report r.html"
    cli(line)
    for width in (1280, 375):
        page, requests = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
        page.on("request", lambda request, seen=requests: seen.append(request.url))
        page.goto(Path("r.html").resolve().as_uri())
        assert len([url for url in requests if not url.startswith("data:")]) == 1
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 0).length") == plots
        assert page.inner_text("code") == f"jaxrisk {line}" and page.locator("i").count() == 0
    assert page.locator("h2").first.inner_text() == ("Strategies" if kind == "backtest" else "Order")
    assert page.pdf().startswith(b"%PDF")


def test_plots_draw_the_hedge_on_the_axis_that_they_are_given():
    payoff, losses = Figure().subplots(2)
    stock, puts = Stock(100, 0.05, 0.2, 0), Puts(90, 3.0)
    assert plot_payoff(payoff, stock, puts, 1, horizon=1) is payoff
    assert plot_losses(losses, stock, ES(0.95), puts, 1, horizon=1) is losses
    assert (payoff.lines[-1].get_ydata().min(), losses.lines[1].get_xdata().max()) == pytest.approx((-13, 13))
    np.testing.assert_allclose(payoff.lines[1].get_ydata(), 100 * payoff.lines[1].get_xdata(), atol=1e-9)
