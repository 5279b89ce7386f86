"""Half-open intervals of time, as arrays of [start, end) rows."""

import numpy as np

HOUR = np.timedelta64(1, "h")


def as_intervals(pairs: object) -> np.ndarray:
    """An (n, 2) array of nanosecond times."""
    return np.array(pairs, dtype="datetime64[ns]").reshape(-1, 2)


def as_text(intervals: np.ndarray) -> list[list[str]]:
    """The inverse of `as_intervals`, for JSON."""
    return [[iso(start), iso(end)] for start, end in intervals]


def hours(intervals: np.ndarray) -> float:
    """The length of intervals that do not overlap."""
    return float(np.sum(np.diff(intervals) / HOUR))


def overlap_hours(first: np.ndarray, second: np.ndarray) -> float:
    """Hours that two sets of intervals share. Each set must not overlap itself."""
    start = np.maximum(first[:, None, 0], second[None, :, 0])
    end = np.minimum(first[:, None, 1], second[None, :, 1])
    return float(np.sum((np.maximum(start, end) - start) / HOUR))


def contains(intervals: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Whether each time lies in any interval; False for NaT."""
    starts, ends = np.sort(intervals[:, 0]), np.sort(intervals[:, 1])
    times = np.asarray(times).astype("datetime64[ns]", copy=False)
    return np.searchsorted(starts, times, "right") > np.searchsorted(ends, times, "right")


def elapsed(spans: np.ndarray, until: np.ndarray) -> np.ndarray:
    """A clock that runs only inside the spans. Times are numbers here, from any one origin."""
    if not len(spans):
        return np.zeros(len(until))
    spans = np.sort(spans, axis=0)
    lengths = spans[:, 1] - spans[:, 0]
    total = np.cumsum(lengths)
    return np.interp(until, spans.ravel(), np.column_stack([total - lengths, total]).ravel())


def split(window: np.ndarray, sets: list[np.ndarray]) -> np.ndarray:
    """The window cut at every edge of the sets, so that nothing changes inside a piece."""
    edges = np.unique(np.concatenate([part.ravel() for part in [window, *sets]]))
    edges = edges[(edges >= window.min()) & (edges <= window.max())]
    return np.column_stack([edges[:-1], edges[1:]])


def iso(time: np.datetime64) -> str:
    """A time as ISO 8601 text, as short as it can be written exactly."""
    return str(np.datetime_as_string(time, unit="auto"))


def common(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The intervals that lie in both sets, in order."""
    pieces = _pieces(first, second)
    return pieces[contains(second, pieces[:, 0])]


def without(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The intervals that lie in the first set and not in the second, in order."""
    pieces = _pieces(first, second)
    return pieces[~contains(second, pieces[:, 0])]


def _pieces(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The first set, cut at the edges of the second."""
    pieces = split(first, [second]) if len(first) else first
    return pieces[contains(first, pieces[:, 0])]
