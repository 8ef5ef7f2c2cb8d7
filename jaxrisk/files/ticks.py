"""Prices that cannot be right: a leap that the next rows take back."""

import numpy as np

_LONGEST = 5  # rows in a run of bad ticks, unless they are in another unit
_AROUND = 10  # rows each way, whose moves show what is usual there


def bad_ticks(prices: np.ndarray) -> np.ndarray:
    """Whether each of one asset's prices, oldest first, is far from those on both sides of it."""
    bad, moves = np.zeros(prices.size, bool), np.diff(np.log(prices))
    sizes = np.abs(moves)
    if moves.size < 4:
        return bad
    leaps = np.flatnonzero(sizes > max(0.07, 12 * np.median(sizes))).tolist()
    for out, back in zip(leaps, leaps[1:]):
        around = np.concatenate([sizes[max(out - _AROUND, 0) : out], sizes[back + 1 : back + 1 + _AROUND]])
        undone = moves[out] * moves[back] < 0 and abs(moves[out] + moves[back]) < 0.15 * sizes[out]
        lone = back == out + 1 and sizes[out] > 5 * around.max(initial=0)
        gross = back - out <= _LONGEST and sizes[out] > np.log(3)
        other_unit = _is_a_unit(sizes[out]) and sizes[out] > 4 and 2 * (back - out) < prices.size
        if undone and not bad[out] and (lone or gross or other_unit):
            bad[out + 1 : back + 1] = True
    # At either end nothing takes it back, but a leap by a power of ten is no move of a market.
    for end, move in ((0, 0), (-1, -1)):
        bad[end] |= _is_a_unit(sizes[move]) and not bad[end + 1 if end == 0 else -2] and sizes[move] > 4
    return bad


def _is_a_unit(size: float) -> bool:
    powers = size / np.log(10)
    return bool(powers > 0.9 and abs(powers - round(powers)) < 0.05)
