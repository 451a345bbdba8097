from tests.harness import make_witness  # noqa: F401
