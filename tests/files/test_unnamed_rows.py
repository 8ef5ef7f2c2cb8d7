"""A row of holdings without a symbol is no stock."""

import pytest

import jaxrisk as jr


@pytest.mark.parametrize("symbol", ["", "--", "*"])
def test_a_row_without_a_symbol_is_dropped_and_counted(tmp_path, symbol):
    path = tmp_path / "holdings.csv"
    path.write_text(f"symbol,quantity,price\nAAA,10,5\n{symbol},13,4\nBBB,3,2\n")
    holdings = jr.read_holdings(path)
    assert holdings.symbols == ("AAA", "BBB")
    assert holdings.dropped.reasons == {"rows of cash or totals": 1}
