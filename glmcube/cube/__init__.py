"""The cube: counts, exposures and covariates on random polygons. See docs/cube.md."""
