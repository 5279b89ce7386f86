"""The compiled Poisson likelihood and the fast coordinates, which the engines share."""
