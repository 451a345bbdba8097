"""The Python entry points: `minimize`, `scipy_method` and `run_study`."""
