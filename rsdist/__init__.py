"""Optimize expensive simulations with few runs, in parallel."""
