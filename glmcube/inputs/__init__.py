"""From tables and maps to what they mean: catalogues of detections, and covariates."""
