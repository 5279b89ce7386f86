"""From a path to bytes, text, TOML or JSON."""
