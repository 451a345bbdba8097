"""The Dask workers that run simulations: local ones, a batch system's, or those of a scheduler that already runs.

The controller sees only `pool.Pool`. To add a batch system, implement `jobs.BatchSystem`, and list it in
`batch_systems`.
"""
