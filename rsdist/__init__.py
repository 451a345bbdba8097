"""Optimize expensive simulations with few runs, in parallel."""

from importlib import import_module
from typing import TYPE_CHECKING

from rsdist.errors import RsdistError, StudyError

if TYPE_CHECKING:
    from rsdist.api.minimize import minimize
    from rsdist.api.results import StudyResult
    from rsdist.api.scipy_method import scipy_method
    from rsdist.api.study import run_study
    from rsdist.method.history.requests import Request
    from rsdist.method.optimizer import Optimizer

__version__ = "0.1.0"

__all__ = ["Optimizer", "Request", "RsdistError", "StudyError", "StudyResult", "minimize", "run_study", "scipy_method"]

# Loaded on first use: the command's help and every worker import this package, and need neither SciPy nor Dask.
_HOMES = {
    "Optimizer": "rsdist.method.optimizer",
    "Request": "rsdist.method.history.requests",
    "StudyResult": "rsdist.api.results",
    "minimize": "rsdist.api.minimize",
    "run_study": "rsdist.api.study",
    "scipy_method": "rsdist.api.scipy_method",
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'rsdist' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
