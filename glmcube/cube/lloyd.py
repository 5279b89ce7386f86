"""Lloyd's step, compiled. Any other method would move the polygons of stored cubes.

It finds neighbours through a grid of square buckets that hold about one generator each.
"""

from typing import NamedTuple

import numpy as np

from glmcube.base.jit import jit


class Buckets(NamedTuple):
    """`side` × `side` squares of width `size`, from the corner (`x`, `y`)."""

    x: float
    y: float
    size: float
    side: int


@jit
def _bucket(grid: Buckets, x: float, y: float) -> tuple[int, int]:
    last = grid.side - 1
    column, row = int((x - grid.x) / grid.size), int((y - grid.y) / grid.size)
    return min(max(column, 0), last), min(max(row, 0), last)


@jit
def _file(grid: Buckets, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Linked lists: the first point of each bucket and the one after each point, or −1."""
    first = np.full((grid.side, grid.side), -1)
    following = np.full(len(points), -1)
    for i in range(len(points)):
        column, row = _bucket(grid, points[i, 0], points[i, 1])
        following[i] = first[column, row]
        first[column, row] = i
    return first, following


@jit
def _ring(
    first: np.ndarray, following: np.ndarray, column: int, row: int, ring: int, out: np.ndarray
) -> int:
    """Put the points of the buckets exactly `ring` steps away in `out`; return how many."""
    count, side = 0, len(first)
    for c in range(max(column - ring, 0), min(column + ring + 1, side)):
        step = 1 if abs(c - column) == ring else 2 * ring
        for r in range(row - ring, row + ring + 1, step):
            j = first[c, r] if 0 <= r < side else -1
            while j >= 0:
                out[count] = j
                count += 1
                j = following[j]
    return count


@jit
def _clip(ring: np.ndarray, n: int, a: float, b: float, c: float, out: np.ndarray) -> int:
    """Cut a ring of n vertices to where ax + by ≤ c (Sutherland and Hodgman 1974)."""
    kept = 0
    for k in range(n):
        j = k - 1 if k else n - 1
        before = a * ring[j, 0] + b * ring[j, 1] - c
        here = a * ring[k, 0] + b * ring[k, 1] - c
        if (before <= 0) != (here <= 0):
            t = before / (before - here)
            out[kept, 0] = ring[j, 0] + t * (ring[k, 0] - ring[j, 0])
            out[kept, 1] = ring[j, 1] + t * (ring[k, 1] - ring[j, 1])
            kept += 1
        if here <= 0:
            out[kept, 0], out[kept, 1] = ring[k, 0], ring[k, 1]
            kept += 1
    return kept


@jit
def _moments(ring: np.ndarray, n: int) -> tuple[float, float, float]:
    """Six times the signed area and the first moments, by the shoelace formula."""
    area = x = y = 0.0
    for k in range(n):
        j = k - 1 if k else n - 1
        cross = ring[j, 0] * ring[k, 1] - ring[k, 0] * ring[j, 1]
        area += 3 * cross
        x += (ring[j, 0] + ring[k, 0]) * cross
        y += (ring[j, 1] + ring[k, 1]) * cross
    return area, x, y


@jit
def lloyd_step(
    points: np.ndarray, grid: Buckets, inner: np.ndarray, rings: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """The centroid of each point's Voronoi cell inside a region.

    The region's oriented rings are rings[starts[r]:starts[r + 1]], and `inner` marks the
    buckets that lie wholly inside it.
    """
    first, following = _file(grid, points)
    moved = points.copy()
    near = np.empty(len(points), np.int64)
    cell, spare = np.empty((len(points) + 8, 2)), np.empty((len(points) + 8, 2))
    planes = np.empty((len(points), 3))
    piece = np.empty((2 * len(rings) + len(points) + 8, 2))
    other = np.empty_like(piece)
    width = grid.size * grid.side
    for i in range(len(points)):
        # Coordinates are relative to the point, which keeps the moments accurate.
        px, py = points[i, 0], points[i, 1]
        for k in range(4):
            cell[k, 0] = grid.x - px + (width if k in (1, 2) else 0.0)
            cell[k, 1] = grid.y - py + (width if k >= 2 else 0.0)
        n, cuts, reach = 4, 0, np.inf
        column, row = _bucket(grid, px, py)
        for ring in range(grid.side):
            for m in range(_ring(first, following, column, row, ring, near)):
                a, b = points[near[m], 0] - px, points[near[m], 1] - py
                c = (a * a + b * b) / 2
                beyond = False
                for k in range(n):
                    beyond |= a * cell[k, 0] + b * cell[k, 1] > c
                if beyond:
                    n = _clip(cell, n, a, b, c, spare)
                    cell, spare = spare, cell
                    planes[cuts, 0], planes[cuts, 1], planes[cuts, 2] = a, b, c
                    cuts += 1
            reach = 0.0
            for k in range(n):
                reach = max(reach, cell[k, 0] ** 2 + cell[k, 1] ** 2)
            # A point more than twice as far as the farthest corner cannot cut the cell.
            if 4 * reach <= (ring * grid.size) ** 2:
                break
        left, bottom = _bucket(grid, px - reach**0.5, py - reach**0.5)
        right, top = _bucket(grid, px + reach**0.5, py + reach**0.5)
        within = True
        for c in range(left, right + 1):
            for r in range(bottom, top + 1):
                within &= inner[c, r]
        area, x, y = _moments(cell, n) if within else (0.0, 0.0, 0.0)
        for r in range(0 if within else len(starts) - 1):
            n = starts[r + 1] - starts[r]
            for k in range(n):
                piece[k, 0] = rings[starts[r] + k, 0] - px
                piece[k, 1] = rings[starts[r] + k, 1] - py
            for m in range(cuts):
                n = _clip(piece, n, planes[m, 0], planes[m, 1], planes[m, 2], other)
                piece, other = other, piece
            more = _moments(piece, n)
            area, x, y = area + more[0], x + more[1], y + more[2]
        if area > 1e-6:
            moved[i, 0], moved[i, 1] = px + x / area, py + y / area
    return moved
