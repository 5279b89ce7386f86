"""The fast path: the density of a `Model` and its gradient, compiled once for every fit."""
