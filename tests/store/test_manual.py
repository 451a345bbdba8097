"""The example in docs/store.md."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from rsdist.store.store import StoreReader
from tests.studies import ROOT


@pytest.mark.slow
def test_the_commands_resume_and_start_again(tmp_path):
    commands = re.search(r"```sh\n(.*?)```", (ROOT / "docs/store.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    subprocess.run(["sh", "-ec", commands], cwd=tmp_path, env=env, check=True)
    assert sorted(StoreReader(tmp_path / "study.rsdist").contents.runs) == [7, 8, 9]
    assert len(list(tmp_path.glob("study.rsdist/runs/*"))) == 9
