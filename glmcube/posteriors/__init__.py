"""Posteriors: storing, summarising, comparing and checking them. See docs/posterior.md."""
