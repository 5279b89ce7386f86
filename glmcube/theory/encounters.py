"""The compiled Öpik-type integral: each orbit's rate of encounters with an eccentric target.

Both orbits precess uniformly, and the target stays in the reference plane (Pokorný and
Vokrouhlický 2013). An orbit of period T whose node is at r spreads 1/T crossings a year round a
circle of length 2πr. With p(r) the share of its time that the target spends per unit r, the
collisions a year with a sphere of radius τ, over τ², are the mean over the cycle of

    Σ over both nodes of  p(r) V / (2 T r v_z),

for a relative speed V and a vertical speed v_z. Units are au and years until results leave here.
"""

import math

import numpy as np

from glmcube.base.jit import jit
from glmcube.geometry.ephemeris import Floats
from glmcube.theory.kozai import Cycle, crossing, cycle_of, node_state, turning_points

AU_KM = 149_597_870.7
KM_PER_S = AU_KM / (365.256898 * 86400)  # of 1 au a year, in the year that makes GM = 4π²

# p(r) has inverse-square-root poles at the target's apsides. Substituting a cosine removes them,
# and crowds the Gauss–Legendre nodes toward the near-poles that a tangent orbit has.
_roots, _weights = np.polynomial.legendre.leggauss(48)
_PLACES = (1 + np.sin(np.pi / 2 * _roots)) / 2
_WEIGHTS = _weights * np.pi / 4 * np.cos(np.pi / 2 * _roots)

# Columns of the table of encounters. The radiant is that of an outbound, southbound body.
_RATE, _SPEED, _SUNWARD, _TRAILING, _NORTH = range(5)


@jit
def _thin_sheet_factor(height: float) -> float:
    """The true cross-section over Öpik's, for an orbit that rises `height` target radii.

    Öpik's takes the bodies' density as even across the target, so it grows without limit as
    i → 0. This integrates the target's chords over their true (arcsine) density of heights.
    """
    if height > 100:
        return 1.0
    total = 0.0
    for index in range(16):
        sine_squared = math.sin((index + 0.5) * math.pi / 32) ** 2
        if height < 1:
            total += height * math.sqrt(1 - height**2 * sine_squared)
        else:
            total += (1 - sine_squared) / math.sqrt(1 - sine_squared / height**2)
    return total / 8


@jit
def _greatest_height(cycle: Cycle, r: float, tilt_squared: float) -> float:
    """How far from the plane a nearly coplanar orbit gets, over its cycle, where it crosses r.

    At low inclination (i cos ω, i sin ω) runs harmonically round an ellipse, so that height is a
    sinusoid in time. Its amplitude is r times the ellipse's two semi-axes over i at the node.
    """
    eta_squared = tilt_squared + cycle.c**2
    if tilt_squared > 0.01 * eta_squared:
        return math.inf
    axes_squared = cycle.tilt_squared * (cycle.tilt_squared + cycle.swing)
    return r * math.sqrt(axes_squared / (tilt_squared * eta_squared))


@jit
def _ring_half_width(distances: Floats, a: float, e: float, radius: float) -> float:
    """Half the width of the ring that the target sweeps.

    For a point target the rate is infinite where a node turns back exactly at the ring's edge.
    A real one blurs the edge by its radius, so the edge is kept a quarter of that away.
    """
    half_width = max(a * e, radius)
    while np.abs(np.abs(distances - a) - half_width).min() < radius / 4:
        half_width += radius / 2
    return half_width


@jit
def _encounters(cycle: Cycle, target: Floats) -> Floats:
    """Quadrature nodes over every stretch of the cycle in which the node is in the ring."""
    a, e, radius, escape_speed = target
    turns = turning_points(cycle)
    distances = np.array([node_state(cycle, phase)[0] for phase in turns])
    half_width = _ring_half_width(distances, a, e, radius)
    inner, outer = a - half_width, a + half_width
    # Slower than this, the Sun's tide and not two-body focusing decides the encounter.
    hill_ratio = (escape_speed**2 * radius / 24 / math.pi**2) ** (1 / 3)
    hill_speed = 2 * math.pi / math.sqrt(a) * hill_ratio
    momentum, target_momentum = 2 * math.pi * math.sqrt(cycle.a), 2 * math.pi * math.sqrt(a)

    table, count = np.empty((2 * len(_PLACES) * (len(turns) - 1), 5)), 0
    for piece in range(len(turns) - 1):
        outward = distances[piece] < distances[piece + 1]
        near, far = (piece, piece + 1) if outward else (piece + 1, piece)
        if distances[near] >= outer or distances[far] <= inner:
            continue
        first, last = turns[near], turns[far]
        if distances[near] < inner:
            first = crossing(cycle, last, first, inner)
        if distances[far] > outer:
            last = crossing(cycle, first, last, outer)
        for node in range(len(_PLACES)):
            at = first + (last - first) * _PLACES[node]
            r, tilt_squared, radial_squared = node_state(cycle, at)
            if not inner < r < outer:
                continue
            room = math.sqrt((r - inner) * (outer - r))
            north = momentum * math.sqrt(tilt_squared) / r
            trailing = (momentum * cycle.c - target_momentum * math.sqrt(1 - e * e)) / r
            radial = momentum / cycle.a * math.sqrt(radial_squared)
            target_radial = target_momentum / a * room / r
            height = _greatest_height(cycle, r, tilt_squared) / radius
            # The formula above, without V, for two nodes and each of the target's two ways.
            share = abs(last - first) * _WEIGHTS[node] / math.pi
            density = share / (2 * math.pi * a * room * cycle.a**1.5 * north)
            for sunward in (radial - target_radial, radial + target_radial):
                speed = math.sqrt(sunward**2 + trailing**2 + north**2)
                focusing = 1 + (escape_speed / max(speed, hill_speed)) ** 2
                rate = density * speed * focusing * _thin_sheet_factor(height / math.sqrt(focusing))
                x, y, z = sunward / speed, trailing / speed, north / speed
                table[count] = rate, speed * KM_PER_S, x, y, z
                count += 1
    return table[:count]


@jit
def orbit_means(elements: Floats, target: Floats) -> Floats:
    """Per row of a, e, i, ω: the probability, its mean speed and its mean |ecliptic latitude|.

    `target` is a, e, radius and escape speed; an escape speed of 0 turns focusing off.
    """
    means = np.zeros((len(elements), 3))
    for row, (a, e, inclination, peri) in enumerate(elements):
        for hit in _encounters(cycle_of(a, e, inclination, peri), target):
            means[row, 0] += hit[_RATE]
            means[row, 1] += hit[_RATE] * hit[_SPEED]
            means[row, 2] += hit[_RATE] * math.degrees(math.asin(min(hit[_NORTH], 1.0)))
        means[row, 1] /= means[row, 0]
        means[row, 2] /= means[row, 0]
    return means


@jit
def radiant_sums(
    elements: Floats, weights: Floats, target: Floats, shape: tuple[int, int, int]
) -> tuple[Floats, Floats]:
    """Probability summed in bins of speed (1 km/s each), latitude and Sun-centred longitude.

    Also, for each speed bin, the sum of squares of the orbits' probabilities from that bin up.
    """
    speeds, lats, lons = shape
    sums, squares, by_speed = np.zeros(shape), np.zeros(speeds), np.zeros(speeds)
    for row, (a, e, inclination, peri) in enumerate(elements):
        cycle = cycle_of(a, e, inclination, peri)
        # With ω about 90° a body is outbound at the descending node, about 270° at the other.
        as_listed = (1 + cycle.centre) / 4
        by_speed[:] = 0
        for hit in _encounters(cycle, target):
            rate, speed = weights[row] * hit[_RATE], min(int(hit[_SPEED]), speeds - 1)
            lat, lon = math.asin(min(hit[_NORTH], 1.0)), math.atan2(hit[_TRAILING], hit[_SUNWARD])
            north = min(int((lat / math.pi + 0.5) * lats), lats - 1)
            outbound = int((lon / (2 * math.pi) + 1) * lons) % lons
            south, inbound = lats - 1 - north, (lons // 2 - 1 - outbound) % lons
            sums[speed, north, outbound] += rate * as_listed
            sums[speed, south, inbound] += rate * as_listed
            sums[speed, south, outbound] += rate * (0.5 - as_listed)
            sums[speed, north, inbound] += rate * (0.5 - as_listed)
            by_speed[speed] += rate
        squares += np.cumsum(by_speed[::-1])[::-1] ** 2
    return sums, squares
