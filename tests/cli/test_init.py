import pytest

from rsdist.study import load_study
from tests.commands import call


def test_the_study_runs_as_it_is_in_a_folder_with_spaces_and_accents(tmp_path):
    folder = tmp_path / "mes études/n° 1"
    result = call("init", folder)
    assert (result.code, f"rsdist run '{folder}/study.yaml'" in result.out) == (0, True)
    assert call("check", folder / "study.yaml").code == 0


def test_the_default_is_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert call("init").code == 0
    assert "length" in load_study("study.yaml").problem.names


@pytest.mark.parametrize("name", ["study.yaml", "fin.inp.tmpl"])
def test_nothing_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    result = call("init", tmp_path)
    assert (result.code, f"{name}: exists already" in result.err) == (2, True)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "mine")]
    assert "is not a folder" in call("init", tmp_path / name).err
