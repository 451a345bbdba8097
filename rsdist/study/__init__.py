"""A YAML file made into a checked Study. It loads NumPy and pydantic, so `--help` and workers must not import it."""

from rsdist.study.loader import load_study

__all__ = ["load_study"]
