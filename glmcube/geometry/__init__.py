"""Where the satellites, the Sun and the radiants are."""
