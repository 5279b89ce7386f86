"""A fit's result: its schema, storage, summaries and comparisons. See docs/posterior.md."""
