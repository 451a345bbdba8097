"""Models of the runs: Kriging, its kernels and its fit, and what the values tell of noise."""
