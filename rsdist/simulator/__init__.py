"""One run of a simulator: templates, the process, output readers. Knows nothing of Dask or the optimizer."""
