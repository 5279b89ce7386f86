"""A study's folder, opened, and results as files for other programs."""
