"""The engine that samples a Bambi model."""
