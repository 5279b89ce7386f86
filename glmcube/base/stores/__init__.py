"""Zarr stores that appear whole or not at all. The format is described in docs/formats.md."""
