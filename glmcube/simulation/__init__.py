"""Simulated catalogues from a stated truth, and what they show. See docs/simulation.md."""
