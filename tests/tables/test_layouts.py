"""Whatever a table's layout, a name or a count gives its own column or a refusal."""

import io
import random
from contextlib import suppress

import pytest

from rsdist.errors import StudyError
from rsdist.simulator.outputs.readers import read_output
from rsdist.simulator.outputs.rules import OutputRule, Unreadable
from rsdist.simulator.outputs.text import TextFile
from rsdist.tables.measurements import read_column
from rsdist.tables.reader import read_table
from tests.tables.layouts import random_table


def column_or_refusal(text, name, path, *, in_log):
    try:
        if in_log:
            return read_output(OutputRule(column=name, rows="all"), TextFile(io.BytesIO(text.encode()))).value
        path.write_text(text)
        return read_column(read_table(path, [name]), name)
    except (StudyError, Unreadable) as refusal:
        return refusal


@pytest.mark.parametrize("in_log", [False, True], ids=["data", "output"])
@pytest.mark.parametrize("count", [100, pytest.param(5000, marks=pytest.mark.slow)])
def test_a_name_gives_its_own_column_or_a_refusal(tmp_path, count, in_log):
    clear = read = 0
    for seed in range(in_log, 2 * count, 2):
        table = random_table(random.Random(seed), in_log=in_log)
        found = {name: column_or_refusal(table.text, name, tmp_path / "t", in_log=in_log) for name in table.columns}
        for name, values in found.items():
            assert isinstance(values, Exception) or values == table.columns[name], f"{name} in\n{table.text}"
        clear += not table.is_ambiguous
        read += not table.is_ambiguous and found == table.columns
    print(f"{count} layouts, of which {clear} are unambiguous; {read / clear:.1%} of those were read")
    assert read >= 0.95 * clear > count / 2


@pytest.mark.parametrize("count", [300, pytest.param(10_000, marks=pytest.mark.slow)])
def test_a_field_gives_its_own_column_or_a_refusal(count):
    """A warning is no excuse for other values."""
    read = 0
    for seed in range(count):
        table, found = random_table(random.Random(seed), in_log=True), {}
        for field, (name, values) in enumerate(table.columns.items(), table.first_field):
            rule = OutputRule(after=table.header, line=table.depth, field=field, rows="all")
            with suppress(Unreadable):
                found[name] = read_output(rule, TextFile(io.BytesIO(table.text.encode()))).value
                assert found[name] == values, f"field {field} in\n{table.text}"
        read += found == table.columns
    print(f"{count} layouts, of which {read / count:.1%} were read")
    assert read > 0.7 * count  # `field` cannot count past a time of day, which a seventh of the layouts have
