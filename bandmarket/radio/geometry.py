"""Distances on a plane or on the Earth, and the pairs that lie within range.

A *point* is a row of Cartesian metres: two for a plane, three for the Earth's surface. Straight
lines between points order pairs as great circles do, so one k-d tree serves both.
"""

import numpy as np
from numpy.typing import DTypeLike

from bandmarket.arrays import Floats, Ints
from bandmarket.errors import InputError

EARTH_RADIUS_M = 6_371_008.8


def on_earth(degrees: Floats) -> Floats:
    """Shape (N, 3): the points at these places.

    Args:
        degrees: Shape (N, 2): latitudes and longitudes.
    """
    lat, lon = np.radians(degrees).T
    unit = np.column_stack((np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)))
    return EARTH_RADIUS_M * unit


def centre_deg(points: Floats) -> Floats:
    """Shape (2,): the latitude and longitude above the points' centre of mass.

    Args:
        points: Shape (N, 3): points on the Earth.
    """
    return np.asarray(degrees_of(points.mean(axis=0, keepdims=True))[0])


def project(points: Floats, origin_deg: Floats) -> Floats:
    """Shape (N, 2): metres east and north of the origin (azimuthal equidistant).

    Args:
        points: Shape (N, 3): points on the Earth.
        origin_deg: The latitude and longitude of the map's origin.
    """
    east, north, up = _axes(origin_deg) @ points.T
    arc = EARTH_RADIUS_M * np.arctan2(np.hypot(east, north), up)
    bearing = np.arctan2(east, north)
    return np.column_stack((arc * np.sin(bearing), arc * np.cos(bearing)))


def unproject(xy_m: Floats, origin_deg: Floats) -> Floats:
    """Shape (N, 3): the points that `project` takes to `xy_m`.

    Args:
        xy_m: Shape (N, 2): metres east and north on the map.
        origin_deg: The latitude and longitude of the map's origin.
    """
    angle = np.hypot(xy_m[:, 0], xy_m[:, 1]) / EARTH_RADIUS_M
    flat = xy_m * np.sinc(angle / np.pi)[:, None]
    return np.column_stack((flat, EARTH_RADIUS_M * np.cos(angle))) @ _axes(origin_deg)


def points(xy_m: Floats, origin_deg: Floats | None) -> Floats:
    """Map positions as the points between which distances are measured.

    Args:
        xy_m: Shape (N, 2): metres east and north on the map.
        origin_deg: The latitude and longitude of the map's origin, or None on a plane.
    """
    return xy_m if origin_deg is None else unproject(xy_m, origin_deg)


def degrees_of(points: Floats) -> Floats:
    """Shape (N, 2): the latitude and longitude above each point.

    Args:
        points: Shape (N, 3): points on the Earth.
    """
    x, y, z = points.T
    return np.asarray(
        np.degrees(np.column_stack((np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x))))
    )


def first_at_each(xy_m: Floats) -> Ints:
    """Shape (N,): the first row that has the same position.

    Args:
        xy_m: Shape (N, 2): metres east and north on the map.
    """
    _, first, place = np.unique(xy_m @ np.array([1, 1j]), return_index=True, return_inverse=True)
    return first[place]


def distance_m(
    users: Floats, providers: Floats, user: Ints, provider: Ints, precision: DTypeLike = np.float64
) -> Floats:
    """The distance of each pair, along the plane or the great circle. Indices broadcast.

    Args:
        users: The users' points.
        providers: The providers' points.
        user: Each pair's row of `users`.
        provider: Each pair's row of `providers`.
        precision: The type of float in which to work.
    """
    squares = np.zeros(np.broadcast_shapes(user.shape, provider.shape), precision)
    for axis in range(users.shape[1]):
        gap = users[user, axis] - providers[provider, axis]
        squares += gap.astype(precision, copy=False) ** 2
    straight = np.sqrt(squares)
    if users.shape[1] == 2:
        return straight
    diameter = 2 * EARTH_RADIUS_M
    return diameter * np.arcsin(np.minimum(straight / diameter, 1.0))


def all_pairs(users: int, providers: int) -> tuple[Ints, Ints]:
    """Every (user, provider), sorted by user and then provider.

    Args:
        users: How many users.
        providers: How many providers.
    """
    return np.repeat(np.arange(users), providers), np.tile(np.arange(providers), users)


def pairs_within(
    users: Floats, providers: Floats, range_m: float | None, max_links: int | None = None
) -> tuple[Ints, Ints]:
    """The pairs within range, sorted by user and then provider.

    Args:
        users: The users' points.
        providers: The providers' points.
        range_m: The greatest distance, or None for every pair.
        max_links: Refuse more pairs than this, before any is stored.
    """
    if range_m is None:
        _check_count(len(users) * len(providers), max_links, "set a range, or use fewer nodes")
        return all_pairs(len(users), len(providers))

    from scipy.spatial import KDTree

    # A chord is never longer than its arc, so the tree finds a superset that distances then trim.
    reach = range_m * (1 + 1e-9)
    near, sites = KDTree(users, balanced_tree=False), KDTree(providers)
    _check_count(near.count_neighbors(sites, reach), max_links, "shorten the range")
    found = near.sparse_distance_matrix(sites, reach, output_type="ndarray")
    keys = found["i"].astype(np.int64) * len(providers) + found["j"]
    del found
    keys.sort()
    user, provider = np.divmod(keys, len(providers))
    inside = distance_m(users, providers, user, provider) <= range_m
    return user[inside], provider[inside]


def _check_count(links: int, max_links: int | None, advice: str) -> None:
    if max_links is not None and links > max_links:
        raise InputError(
            f"the market would have {links:,} links; expected at most {max_links:,}: {advice}"
        )


def _axes(origin_deg: Floats) -> Floats:
    """Shape (3, 3): the unit vectors east, north and up at the origin, one a row."""
    lon = np.radians(origin_deg[1])
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    up = on_earth(origin_deg[None])[0] / EARTH_RADIUS_M
    return np.array([east, np.cross(up, east), up])
