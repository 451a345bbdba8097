from tests.cluster.fake_slurm import fake_slurm  # noqa: F401
from tests.harness import client, make_witness  # noqa: F401
