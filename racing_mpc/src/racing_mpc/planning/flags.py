"""Where to pass a flag. No sensor sees its pole, so it gets a berth for the map's uncertainty."""

from __future__ import annotations

from typing import Callable, NamedTuple

import numpy as np

from racing_common.gate import FLAG_REACH, POLE_RADIUS
from racing_common.geometry import Array
from racing_common.track import Gate

_SIGMAS = 2.5  # of a pole's position, that the line keeps from it on top of the usual margin
_WIDEST = 0.45 * FLAG_REACH  # m; further out, the line could miss the flag on the other side
_LEAST_HEIGHT = 1.2  # m above the floor
_CLIMB_SIGMAS = (0.6, 1.2)  # m, between which the line rises from the floor to above the pole
_OVERHEAD = (1.0, 1.9)  # m above its top, the least when it has risen, and the most
_PLACES = np.linspace(0.4, FLAG_REACH - 0.4, 15)  # m from the pole, that are tried
_RISES = np.array([0.0, 1.0, 2.0])  # m above the usual height, likewise
_RUN = np.array([-0.8, 0.0, 0.8])  # m along the direction of flight, at which each must be free


class Lane(NamedTuple):
    """The way past a flag."""

    point: Array  # in its opening
    berth: float  # m from the pole's axis, that can be kept there
    heights: tuple[float, float]  # m in the flag's frame, between which to pass it


def wanted_berth(clearance: float, sigma: float) -> float:
    """From a pole's axis, for a vehicle that keeps ``clearance`` from what it knows exactly."""
    return min(POLE_RADIUS + clearance + _SIGMAS * sigma, max(_WIDEST, POLE_RADIUS + clearance))


def lane_heights(flag: Gate, sigma: float, highest: float) -> tuple[float, float]:
    """Where no berth is wide enough, a pass above the pole's top can at least not hit it."""
    top = flag.size[1] / 2
    least = float(np.interp(sigma, _CLIMB_SIGMAS, (-top - 1.0, top + _OVERHEAD[0])))
    return min(least, highest - flag.position[2]), top + _OVERHEAD[1]


def find_lane(
    flag: Gate,
    berth: float,
    heights: tuple[float, float],
    floor: float,
    ease: Callable[[Array], Array] | None,
) -> Lane:
    """The place nearest to a pole that has room, or else the one that shares the lack fairly.

    ``ease`` gives the share of the wanted distance that points have from everything else.
    """
    usual = max(floor + _LEAST_HEIGHT - flag.position[2], heights[0], 0.0)
    if ease is None:
        return Lane(flag.from_gate(np.array([0.0, flag.side * berth, usual])), berth, heights)
    rises = np.minimum(usual + _RISES, heights[1])
    across, up = (grid.ravel() for grid in np.meshgrid(np.sort([berth, *_PLACES]), rises))
    points = flag.from_gate(np.column_stack([0 * up, flag.side * across, up]))
    inside = np.minimum(across, FLAG_REACH - across)
    shares = ease(points + _RUN[:, None, None] * flag.normal).min(axis=0)
    best = int(np.minimum(np.minimum(shares, inside / berth), 1.0).argmax())
    return Lane(points[best], min(berth, float(across[best])), heights)
