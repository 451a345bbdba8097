import pickle
import subprocess
import sys

import pytest

from rsdist.errors import RsdistError
from tests.studies import MINIMAL, PARAMETERS, load, read, simulate


def study_with(folder, simulator, files=None, rest=""):
    return load(folder, f"{PARAMETERS}simulator:\n  {simulator.replace(chr(10), chr(10) + '  ')}\n{rest}", files)


def test_run_gets_its_templates_copies_and_links(tmp_path):
    files = {"go.sh.tmpl": "#!/bin/sh\necho {{ x:.2f }}\n", "lib/a.lib": "a", "mesh/big": "m", "ro.dat": "r"}
    block = "command: ./go.sh\ntemplates: [go.sh.tmpl]\nfiles: [lib, ro.dat]\nlinks: {in/mesh: mesh/big}"
    study_with(tmp_path, block, files)
    (tmp_path / "go.sh.tmpl").chmod(0o755)
    (tmp_path / "ro.dat").chmod(0o444)
    run = tmp_path / "run"
    assert simulate(study_with(tmp_path, block), run, x=1.23456).outputs == {"value": 1.23}
    assert (run / "lib/a.lib").read_text() == "a"
    assert (run / "ro.dat").stat().st_mode & 0o200
    assert (run / "in/mesh").readlink() == tmp_path / "mesh/big"


def test_template_may_go_into_a_copied_folder(tmp_path):
    files = {"case/a": "original", "case/b": "", "a.tmpl": "{{ x }}\n"}
    study = study_with(tmp_path, "command: cat case/a case/b\nfiles: case\ntemplates: {case/a: a.tmpl}", files)
    assert simulate(study, tmp_path / "run").outputs == {"value": 1}
    assert (tmp_path / "case/a").read_text() == "original"


def test_two_formats_give_the_simulator_one_value(tmp_path):
    study = study_with(tmp_path, "command: echo {{ x:.1f }} {{ x:.4e }} {{ x }}")
    assert study.simulator.prepare({"x": 1.2789}, tmp_path) == "echo 1.3 1.3000e+00 1.3"


def test_value_never_spills_out_of_its_columns(tmp_path):
    study = load(tmp_path, "parameters: {x: {start: 1}}\nsimulator: {command: 'echo {{ x:6.3f }}'}")
    with pytest.raises(RsdistError, match=r"too wide for its format 6\.3f"):
        study.simulator.prepare({"x": -10.0}, tmp_path)


def test_nan_is_never_written(tmp_path):
    with pytest.raises(RsdistError, match="x is nan"):
        load(tmp_path, MINIMAL).simulator.prepare({"x": float("nan")}, tmp_path)


@pytest.mark.parametrize("path", ["{{ study_dir }}/n", '"{{ study_dir }}/n"', "'{{ study_dir }}/n'"])
def test_study_dir_survives_the_shell(tmp_path, path):
    study = study_with(tmp_path / 'Étude d\'été $HOME "1"', f"command: echo {{{{ x }}}}; cat {path}", {"n": "7\n"})
    assert simulate(study, tmp_path / "run").outputs == {"value": 7}


def test_study_dir_in_a_template_is_quoted_unless_its_format_is_s(tmp_path):
    files = {"t.tmpl": "{{ study_dir }} {{ study_dir:s }}"}
    study_with(tmp_path / "a b", "command: echo {{ x }}\ntemplates: t.tmpl", files).simulator.prepare(
        {"x": 1}, tmp_path
    )
    assert (tmp_path / "t").read_text() == f"'{tmp_path}/a b' {tmp_path}/a b"


def test_python_is_found_without_a_path(tmp_path):
    study = study_with(tmp_path, "command: '{{ python }} -c \"import rsdist; print({{ x }})\"'\nenv: {PATH: /nowhere}")
    assert simulate(study, tmp_path / "run").outputs == {"value": 1}


def test_environment_takes_placeholders_and_other_variables(tmp_path, monkeypatch):
    monkeypatch.setenv("OUTER", "out")
    env = "env: {A: 010, B: '{{ x:.1f }}', C: '{{ study_dir }}/bin:$OUTER', D: '$(false) `x` \"5$'}"
    study = study_with(tmp_path / "a b", f"command: printenv A B C D\n{env}")
    simulate(study, tmp_path / "run")
    lines = (tmp_path / "run/rsdist.stdout").read_text().splitlines()
    assert lines == ["010", "1.0", f"{tmp_path}/a b/bin:out", '$(false) `x` "5$']


@pytest.mark.parametrize(
    ("file", "rule", "writes", "inputs", "sources"),
    [
        ("polar.txt", "{file: polar.txt}", "5", "files: polar.txt", {"polar.txt": "0.7\n"}),
        ("case.txt", "{file: case.txt, after: v}", "v = 5", "templates: {case.txt: t.tmpl}", {"t.tmpl": "v = 0.7\n"}),
    ],
    ids=["copied result of an earlier run", "template that the run should write into"],
)
def test_an_input_is_no_result_until_the_run_writes_it(tmp_path, file, rule, writes, inputs, sources):
    block = "command: test {{ x:d }} = 1 || " + f"echo {writes} >> {file}\n{inputs}"
    study = study_with(tmp_path, block, sources, f"outputs: {{v: {rule}}}\nminimize: v")
    cause = f"the file came from `{inputs.partition(':')[0]}` and was left unchanged"
    assert simulate(study, tmp_path / "silent").failure.startswith(f"v: the run did not write {file}: {cause}")
    assert simulate(study, tmp_path / "writes", x=2).outputs == {"v": 5}


def test_input_that_is_edited_or_removed_during_a_study_stops_it(tmp_path):
    study = study_with(tmp_path, "command: echo {{ x }}\nfiles: a.lib", {"a.lib": "1"})
    (tmp_path / "a.lib").write_text("2")
    with pytest.raises(RsdistError, match="has changed"):
        simulate(study, tmp_path / "edited")
    (tmp_path / "a.lib").unlink()
    with pytest.raises(RsdistError, match="is gone"):
        simulate(study, tmp_path / "removed")


@pytest.mark.parametrize(
    ("checks", "given", "kind", "failure"),
    [
        ("", {"exit_code": 3}, "exit code", "exit code 3"),
        ("", {"exit_code": 127}, "exit code", "exit code 127 (command not found)"),
        ("", {"exit_code": 139}, "exit code", "exit code 139 (Segmentation fault)"),
        ("ok_exit_codes: 1", {}, "exit code", "exit code 0"),
        ("fail_if: DIVERG", {"stderr": "\nDIVERGED\n"}, "fail_if", '"DIVERG" in standard error, line 2: DIVERGED'),
        ("fail_if: [x y, 'is unc']", {}, "fail_if", '"is unc" in standard output, line 1: it is  unconverged'),
        ("fail_if: {text: unconverged, file: stderr}", {}, None, None),
        ("fail_if: {text: x, file: absent.log}", {}, None, None),
        ("require: converged", {}, "require", 'no "converged" in the output'),
        ("require: [it is, done]", {"stderr": "done"}, None, None),
        ("require: {text: it is, file: absent.log}", {}, "require", 'no "it is" in absent.log'),
    ],
)
def test_what_fails_a_run(tmp_path, checks, given, kind, failure):
    reading = read(tmp_path, "it is  unconverged\n1.5\n", "", checks=checks, **given)
    assert (reading.kind, reading.failure, reading.outputs) == (kind, failure, {} if kind else {"v": 1.5})


def test_fail_if_also_looks_in_the_files_that_outputs_read(tmp_path):
    block = "command: (echo DIVERGED; echo {{ x }}) > log\nfail_if: DIVERGED"
    study = study_with(tmp_path, block, rest="outputs: {v: {file: log}}\nminimize: v")
    assert simulate(study, tmp_path / "run").kind == "fail_if"


def test_worker_needs_only_the_standard_library(tmp_path):
    simulator = study_with(tmp_path, "command: echo {{ x }}\nenv: {A: b}\ntemplates: t", {"t": "{{ x }}"}).simulator
    script = (
        "import pickle, sys; s = pickle.load(sys.stdin.buffer); print(s.templates.constant_variables(), *sys.modules)"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(simulator), capture_output=True, check=True
    )
    assert result.stdout.startswith(b"{'A': 'b'}")
    assert not {b"numpy", b"pydantic", b"yaml"} & set(result.stdout.split())


def test_reading_fingerprint_follows_all_that_reading_depends_on(tmp_path):
    def fingerprint(keys="", rule="after: a"):
        rest = f"outputs: {{v: {{{rule}}}}}\nminimize: v"
        return study_with(tmp_path, f"command: echo {{{{ x }}}}\n{keys}", rest=rest).simulator.reading_fingerprint()

    changed = [fingerprint(keys) for keys in ("fail_if: a", "require: a", "ok_exit_codes: [0, 1]")]
    changed += [fingerprint(rule=rule) for rule in ("after: b", "after: a, field: 2", "after: a, file: f")]
    assert len({fingerprint(), *changed}) == 7
    assert fingerprint("timeout: 5s\nretries: 2\nkeep: best") == fingerprint()
