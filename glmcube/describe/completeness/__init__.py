"""Which of another instrument's events GLM listed. See docs/audit.md."""
