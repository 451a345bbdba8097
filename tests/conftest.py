import compileall
import os
import shutil
from pathlib import Path

import pytest

from tests.harness import client, make_witness  # noqa: F401


def pytest_configure():
    # Under PYTHONDONTWRITEBYTECODE, every controller, worker and guard would otherwise compile the package anew.
    compileall.compile_dir(Path(__file__).parents[1] / "rsdist", quiet=2)


def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs"):
        missing = [program for program in marker.args if shutil.which(program) is None]
        if missing and os.environ.get("CI"):
            pytest.fail(f"CI must install {', '.join(missing)}")
        if missing:
            pytest.skip(f"{', '.join(missing)} is not installed")
