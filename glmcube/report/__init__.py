"""The report page and the explorer. See docs/figures.md."""
