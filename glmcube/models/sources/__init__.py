"""The engine that tells sources apart by where the zenith pointed. See docs/sources.md."""
