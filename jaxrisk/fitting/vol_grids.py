"""Scattered implied vols of many days, onto the nodes of a `SurfaceHistory`."""

from typing import NamedTuple

import numpy as np

from jaxrisk.strategies.surfaces import DISTANCES, TENORS, SurfaceHistory

_APART = 100.0  # in log strikes or years: more than any two differ by, so that one search serves all smiles
_DAYS_AT_ONCE = 200
_SPREAD_NODES = 13, 29


class Points(NamedTuple):
    """Implied vols in the order of their days, expiries and strikes."""

    place: np.ndarray  # of its day
    years: np.ndarray
    log_strike: np.ndarray  # over the spot
    vol: np.ndarray


def vol_grids(points: Points, places: np.ndarray) -> np.ndarray:
    """[day, tenor, distance] for the days in these places, each of which has points.

    Below a smile's lowest strike it goes on at that day's usual skew, since a flat vol would make far puts
    too cheap. Above its highest, and beyond the first and last expiries, the vol is flat.
    """
    firsts = np.flatnonzero(np.diff(points.place, prepend=-1) | (np.diff(points.years, prepend=-1) != 0))
    lasts = np.append(firsts[1:], points.vol.size) - 1
    day, years, lowest, highest = (
        points.place[firsts],
        points.years[firsts],
        *points.log_strike[[firsts, lasts]],
    )
    keys = _APART * np.repeat(np.arange(firsts.size), lasts - firsts + 1) + points.log_strike
    centre = np.clip(0, lowest, highest)
    rise = points.vol[firsts] - np.interp(_APART * np.arange(firsts.size) + centre, keys, points.vol)
    width = (centre - lowest) / years**0.5
    skew = (np.bincount(day, rise * width) / np.bincount(day, width**2).clip(1e-4)).clip(0, 0.5)
    wanted = DISTANCES * TENORS[:, None] ** 0.5

    def variance(smile: np.ndarray) -> np.ndarray:
        smile = smile[..., None]
        inside = np.clip(wanted, lowest[smile], highest[smile])
        beyond = np.clip((inside - wanted) / years[smile] ** 0.5, 0, 1) * skew[day[smile]]
        return (np.interp(_APART * smile + inside, keys, points.vol) + beyond) ** 2 * years[smile]

    def grids(places: np.ndarray) -> np.ndarray:
        first = np.searchsorted(day, places)[:, None]
        last = np.searchsorted(day, places, "right")[:, None] - 1
        after = np.searchsorted(_APART * day + years, _APART * places[:, None] + TENORS)
        near, far = np.clip(after - 1, first, last), np.clip(after, first, last)
        tenor = np.clip(TENORS, years[near], years[far])
        share = ((tenor - years[near]) / np.maximum(years[far] - years[near], 1e-9))[..., None]
        return np.sqrt(((1 - share) * variance(near) + share * variance(far)) / tenor[..., None])

    return np.concatenate(
        [grids(places[at : at + _DAYS_AT_ONCE]) for at in range(0, places.size, _DAYS_AT_ONCE)]
    )


def nodes_of(points: Points, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each point's row and column in a table of this shape, with their fractions."""
    rows = np.interp(points.years**0.5, TENORS[[0, -1]] ** 0.5, [0, shape[0] - 1])
    return rows, np.interp(points.log_strike / points.years**0.5, DISTANCES[[0, -1]], [0, shape[1] - 1])


def spread_tables(points: Points, spreads: np.ndarray, places: np.ndarray) -> np.ndarray:
    """[day, tenor, distance]: the mean spread at each node, or at that day's nearest that has quotes."""
    from scipy.ndimage import distance_transform_edt

    shape = places[-1] + 1, *_SPREAD_NODES
    nodes = np.ravel_multi_index(
        [points.place, *(x.round().astype(int) for x in nodes_of(points, shape[1:]))], shape
    )
    sums, counts = (np.bincount(nodes, x, np.prod(shape)).reshape(shape) for x in (spreads, None))
    found = distance_transform_edt(counts == 0, [_APART, 1, 1], return_distances=False, return_indices=True)
    nearest = tuple(np.asarray(found)[:, places])
    return sums[nearest] / counts[nearest]


def repricing_errors(history: SurfaceHistory, points: Points) -> tuple[float, float]:
    """How far the surfaces miss the vols that made them: the median, and the 95th percentile."""
    from scipy.ndimage import map_coordinates

    found = map_coordinates(
        np.asarray(history.vols), [points.place, *nodes_of(points, history.vols.shape[1:])], order=1
    )
    median, most = np.quantile(np.abs(found - points.vol), [0.5, 0.95])
    return float(median), float(most)
