"""Where simulations run: Dask workers on this machine, on SLURM, or behind a scheduler that already runs."""
