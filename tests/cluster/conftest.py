from tests.cluster.fake_slurm import fake_slurm  # noqa: F401
