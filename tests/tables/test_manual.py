"""The examples in docs/tables.md."""

import json
import re

import pytest

from tests.studies import MINIMAL, ROOT, load, read

PAGE = (ROOT / "docs/tables.md").read_text(encoding="utf-8")


def test_the_first_example(tmp_path):
    table, keys = re.findall(r"```\w+\n(.*?)```", PAGE, re.DOTALL)
    assert load(tmp_path, MINIMAL + keys, {"wells.csv": table}).goal.data["s_obs"].tolist() == [0.23, 0.61]


@pytest.mark.parametrize(("table", "name", "result"), re.findall(r"\| `(.*⏎.*)` \| `(.*)` \| (.*) \|", PAGE))
def test_a_name_finds_its_column(tmp_path, table, name, result):
    outcome = read(tmp_path, table.replace("⏎", "\n").replace("·", " ") + "\n", f"column: {name}")
    assert outcome.outputs == ({} if result == "a refusal" else {"v": json.loads(result)})
