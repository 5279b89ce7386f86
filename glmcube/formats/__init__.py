"""From bytes to tables, times and settings, and back. Nothing here knows of bolides."""
