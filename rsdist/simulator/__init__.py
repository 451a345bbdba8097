"""One simulation: its inputs, its execution and its outputs. Knows nothing of Dask or the optimizer."""
