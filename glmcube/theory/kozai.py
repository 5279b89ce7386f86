"""One orbit's Lidov–Kozai cycle in closed form, and when a node lies in a given ring.

The quadrupole problem (Kozai 1962; Vokrouhlický, Pokorný and Nesvorný 2012) conserves a,
c = √(1 − e²) cos i and K = e² (1 − 2.5 sin²i sin²ω). They make (de²/dt)² a cubic in e², so e² is
a Jacobi elliptic function of time. The phase used here is proportional to time: from −π/2 to π/2,
e goes from its least value to its greatest and back, and by symmetry the ascending node then
stands for both nodes over the whole cycle. The perturber's mass and distance only set the period,
which cancels.
"""

import math
from typing import NamedTuple

import numpy as np

from glmcube.base.jit import jit
from glmcube.geometry.ephemeris import Floats

# Exactly circular, coplanar and polar orbits are 0/0 below; these stand in for them.
_LEAST_E = 1e-6
_LEAST_SINE = 1e-7
_LEAST_COSINE = 1e-5
_SCAN_STEPS = 64
_GOLDEN = (math.sqrt(5) - 1) / 2


class Cycle(NamedTuple):
    """The constants of a cycle. "Peak" is the moment of greatest eccentricity."""

    a: float
    c: float
    eta_squared: float  # 1 − e² at the peak
    tilt_squared: float  # (1 − e²) sin²i at the peak
    swing: float  # the range of e²
    span: float  # from the cubic's lowest root to the peak
    centre: int  # ω librates about 90° (+1) or 270° (−1), or circulates (0)
    moduli: Floats  # of the descending Landen transformation, smallest first


@jit
def cycle_of(a: float, e: float, inclination: float, peri: float) -> Cycle:
    """The cycle through these elements (au, radians)."""
    e = max(e, _LEAST_E)
    cosine = math.copysign(max(abs(math.cos(inclination)), _LEAST_COSINE), math.cos(inclination))
    sine_squared = min(max(abs(math.sin(inclination)), _LEAST_SINE) ** 2, 1 - _LEAST_COSINE**2)
    eta_squared = (1 - e) * (1 + e)
    tilt_squared = eta_squared * sine_squared
    height_squared = sine_squared * (e * math.sin(peri)) ** 2

    # The cubic's roots are kept as offsets u from today's e², which stay accurate as i → 0.
    # sin ω = 0 at one of them; cos ω = 0 at the two of −0.6 u² + linear u + constant.
    sine_root = -2.5 * height_squared
    linear = tilt_squared - e * e - 0.4 * eta_squared + height_squared
    constant = tilt_squared * (e * math.cos(peri)) ** 2
    larger = (abs(linear) + math.sqrt(linear**2 + 2.4 * constant)) / 1.2
    smaller = constant / (0.6 * larger) if larger > 0 else 0.0
    peak, cosine_root = (larger, -smaller) if linear > 0 else (smaller, -larger)

    span = max(peak - min(sine_root, cosine_root), 1e-300)
    librates = cosine_root > sine_root
    # The separatrix itself has an infinite period; rounding error stands in for the distance.
    complement = math.sqrt(min(max(abs(cosine_root - sine_root) / span, 1e-16), 1.0))
    moduli, count = np.empty(12), 0
    while complement < 1 - 1e-15 and count < 12:
        moduli[count] = (1 - complement) / (1 + complement)
        complement = 2 * math.sqrt(complement) / (1 + complement)
        count += 1
    return Cycle(
        a,
        math.sqrt(eta_squared) * cosine,
        max(eta_squared - peak, 1e-30),
        max(tilt_squared - peak, 1e-30),
        peak - max(sine_root, cosine_root),
        span,
        (1 if math.sin(peri) > 0 else -1) if librates else 0,
        moduli[:count][::-1].copy(),
    )


@jit
def node_state(cycle: Cycle, phase: float) -> tuple[float, float, float]:
    """The node's distance from the Sun, (1 − e²) sin²i, and e² sin²ω / (1 − e²)."""
    sn, cn, dn = math.sin(phase), math.cos(phase), 1.0
    for k in cycle.moduli:  # Abramowitz and Stegun 16.12
        scale = 1 / (1 + k * sn * sn)
        sn, cn, dn = (1 + k) * sn * scale, cn * dn * scale, (1 - k + k * cn * cn) * scale
    drop = cycle.swing * sn * sn
    tilt_squared = cycle.tilt_squared + drop
    above_least, above_lowest = cycle.swing * cn * cn, cycle.span * dn * dn
    above_cosine_root = above_least if cycle.centre else above_lowest
    above_sine_root = above_lowest if cycle.centre else above_least
    e_cos_peri = sn * math.sqrt(0.6 * cycle.swing * above_cosine_root / tilt_squared)
    distance = cycle.a * (cycle.eta_squared + drop) / max(1 + e_cos_peri, 1e-30)
    return distance, tilt_squared, 0.4 * above_sine_root / tilt_squared


@jit
def _turning_point(cycle: Cycle, low: float, high: float, sign: float) -> float:
    """Where `sign` times the node's distance is greatest, by golden section."""
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = sign * node_state(cycle, left)[0], sign * node_state(cycle, right)[0]
    while high - low > 1e-6:
        if at_left > at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = sign * node_state(cycle, left)[0]
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = sign * node_state(cycle, right)[0]
    return (low + high) / 2


@jit
def turning_points(cycle: Cycle) -> Floats:
    """Phases, in order and with both ends, between which the node moves one way."""
    step = math.pi / _SCAN_STEPS
    found = [-math.pi / 2]
    before, here = node_state(cycle, -math.pi / 2)[0], node_state(cycle, step - math.pi / 2)[0]
    for index in range(1, _SCAN_STEPS):
        phase = index * step - math.pi / 2
        after = node_state(cycle, phase + step)[0]
        if (here - before) * (after - here) < 0:
            sign = 1.0 if here > before else -1.0
            found.append(_turning_point(cycle, max(phase - step, found[-1]), phase + step, sign))
        before, here = here, after
    found.append(math.pi / 2)
    return np.array(found)


@jit
def crossing(cycle: Cycle, inside: float, outside: float, distance: float) -> float:
    """The phase between these two at which the node is at `distance`, by bisection."""
    beyond = node_state(cycle, outside)[0] > distance
    for _ in range(48):
        middle = (inside + outside) / 2
        if (node_state(cycle, middle)[0] > distance) == beyond:
            outside = middle
        else:
            inside = middle
    return inside
