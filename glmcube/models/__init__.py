"""From a slice of the cube to draws of its coefficients. See docs/method.md."""
