"""Catalogues of detections. See docs/inputs.md."""
