"""What everything stands on: errors, limits, progress, intervals of time, Dask and stores."""
