"""Whole studies: one file in, every cube and posterior out. See docs/studies.md."""
