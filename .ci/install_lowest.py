"""Install rsdist and its test tools, at the lowest versions that pyproject.toml allows, for the Python that runs this.

What those packages need in turn comes at its newest, as it would for a user. Each bound is pinned, and not left to a
resolver, which would go higher in silence where two bounds conflict.
"""

import re
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def lower_bounds() -> dict[str, str]:
    """The lowest version of each package that is needed to build, run and test rsdist."""
    pyproject = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    requirements = [
        *pyproject["build-system"]["requires"],
        *pyproject["project"]["dependencies"],
        *pyproject["project"]["optional-dependencies"]["test"],
    ]
    bounds = {}
    for requirement in requirements:
        match = re.fullmatch(r"([\w.-]+)>=([\d.]+)(,.+)?", requirement.replace(" ", ""))
        if not match:
            sys.exit(f"pyproject.toml: cannot find the lowest version of {requirement!r}; write it as NAME>=VERSION")
        bounds[match[1]] = match[2]
    return bounds


def pip_install(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", *arguments], check=True)


def without_trailing_zeros(release: str) -> str:
    return re.sub(r"(\.0)+$", "", release)


def main() -> None:
    bounds = lower_bounds()
    pip_install(*(f"{name}=={bound}" for name, bound in bounds.items()), "wheel")  # setuptools before 70.1 needs wheel
    pip_install("--no-build-isolation", "--editable", f"{ROOT}[test]")  # an isolated build takes the newest setuptools
    for name, bound in bounds.items():
        installed = version(name)
        if without_trailing_zeros(installed) != without_trailing_zeros(bound):
            sys.exit(f"{name} {installed} is installed, but the lowest version that pyproject.toml allows is {bound}")
        print(name, installed)


if __name__ == "__main__":
    main()
