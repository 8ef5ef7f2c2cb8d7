"""The OCC's symbols, read all at once, against the reader of one."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxrisk.files.symbols import all_occ, read_symbols

SYMBOLS = st.builds(
    "{}{:%y%m%d}{}{:08d}".format,
    st.sampled_from(["F", "GE", "SPX", "SPXW", "BRK.B", "GOOGL1", "F     ", "O:SPY"]),
    st.dates(np.datetime64("2024-01-01").item(), np.datetime64("2024-01-04").item()),
    st.sampled_from("CP"),
    st.integers(0, 10**8 - 1),
)


def assert_alike(found, cells):
    assert {name: x.tolist() for name, x in found.items()} == {
        name: x.tolist() for name, x in read_symbols(cells).items()
    }


@given(st.lists(SYMBOLS, min_size=1, max_size=30))
def test_they_are_read_alike(cells):
    assert_alike(all_occ(np.array(cells, object)), cells)


@settings(max_examples=400)
@given(SYMBOLS, st.integers(0, 21), st.sampled_from(["", " ", "\n", "/", ":", "9", "X", "p", "é"]))
def test_a_spoilt_one_among_them_is_not_passed_over(symbol, place, character):
    cells = [symbol, symbol[:place] + character + symbol[place + 1 :], symbol]
    if (found := all_occ(np.array(cells, object))) is not None:
        assert_alike(found, cells)


def test_thousands_of_symbols_keep_their_places():
    cells = [f"{'SPXW'[: 1 + i % 4]}2401{1 + i % 28:02d}{'CP'[i % 2]}{500 * i:08d}" for i in range(4097)]
    assert_alike(all_occ(np.array(cells, object)), cells)
