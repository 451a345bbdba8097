from tests.harness import client, make_witness  # noqa: F401
