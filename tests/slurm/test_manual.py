"""The examples in docs/slurm.md."""

import re
import subprocess

import pytest

from rsdist.controller.view import view_study
from rsdist.study import load_study
from tests.harness import until
from tests.studies import ROOT

PAGE = (ROOT / "docs/slurm.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_cluster_block_and_the_commands_work(make_witness, slurm):
    block, commands = (re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1] for language in ("yaml", "sh"))
    witness = make_witness()
    witness.path.write_text(witness.path.read_text() + block + "  host: 127.0.0.1\n")
    done = subprocess.run(["sh", "-ec", commands], cwd=witness.folder, capture_output=True, text=True, check=True)
    assert "#SBATCH --cpus-per-task=2" in done.stdout
    until(lambda: not slurm.jobs(), 120)
    status = view_study(load_study(witness.path)).status
    assert (status.state, status.evaluations, status.reused) == ("budget", 8, 4)


def test_the_messages_under_troubleshooting_exist():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "rsdist").rglob("*.py"))
    source = source.replace("{self._system.name}", "SLURM")
    first_cells = re.findall(r"^\| (`.*?`) \|", PAGE.partition("## Troubleshooting")[2], re.MULTILINE)
    quoted = [text.removeprefix("waiting for ") for text in re.findall(r"`(.*?)`", " ".join(first_cells))]
    assert len(quoted) > 5
    assert [text for text in quoted if text not in source] == []
