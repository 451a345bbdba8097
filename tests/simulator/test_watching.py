"""Watching a simulation: following its files, and ending it."""

import math
import os

import numpy as np
import psutil
import pytest

import rsdist
from rsdist.simulator.directory import ABORTED_FILE, RESULT_FILE, STDOUT_FILE
from rsdist.simulator.execution.run import recover, simulate
from rsdist.simulator.watching import growing_file
from rsdist.simulator.watching.growing_file import GrowingFile
from rsdist.simulator.watching.last_value import LastValue
from rsdist.simulator.watching.monitor import announce_median, watched_values
from rsdist.store.store import StoreReader
from tests.commands import call
from tests.harness import GATE, NOT_AT_START, open_gate, until
from tests.studies import PARAMETERS, load, refusal

HANG = "sleep 600 & echo $! > pid; wait"
RESIDUAL = "watch: {residual: {after: residual =}}"


def study_with(folder, script, keys, rest="minimize: f"):
    simulator = (
        f"simulator:\n  command: sh {{{{ study_dir }}}}/sim.sh {{{{ x }}}}\n  {keys.replace('; ', chr(10) + '  ')}\n"
    )
    return load(folder, f"{PARAMETERS}{simulator}outputs: {{f: {{after: f =}}}}\n{rest}\n", {"sim.sh": script})


def run(folder, script, keys, before=lambda directory: None):
    study, directory = study_with(folder, script, keys), folder / "run"
    directory.mkdir()
    before(directory)
    outcome = simulate(study.simulator, {"x": 1.0}, directory, env=os.environ, given={"x": 1.0})
    if (directory / "pid").exists():
        assert not psutil.pid_exists(int((directory / "pid").read_text()))
    return outcome


@pytest.mark.parametrize(
    ("script", "keys", "kind", "reason"),
    [
        ("printf 'it DIVERGED'", "abort_if: {text: DIVERGED}", "aborted", '"DIVERGED" in standard output: it DIVERGED'),
        ("echo NaN > log.7", "abort_if: {text: NaN, file: 'log.*'}", "aborted", '"NaN" in log.7: NaN'),
        (
            "echo residual = 2e6",
            f"{RESIDUAL}; abort_if: residual > 1e6 * x; retries: 2",
            "aborted",
            "residual is 2e+06",
        ),
        ("echo residual = nan", f"{RESIDUAL}; abort_if: residual > 1e6", "aborted", "residual is no number"),
        ("echo start", "max_silence: 0.5", "silent", "it wrote nothing for 0.5 s"),
    ],
)
def test_a_condemned_run_is_ended_with_its_processes_and_not_tried_again(tmp_path, script, keys, kind, reason):
    outcome = run(tmp_path, f"sleep 600 & echo $! > pid; {script}; wait", keys)
    assert (outcome.kind, outcome.tries) == (kind, 1) and reason in outcome.failure


def test_a_run_that_ends_before_it_is_seen_is_judged_alike(tmp_path):
    assert run(tmp_path, "echo residual = 2e6; echo f = 1", f"{RESIDUAL}; abort_if: residual > 1e6").kind == "aborted"


@pytest.mark.slow
def test_a_cut_line_is_no_value_and_writing_any_file_is_no_silence(tmp_path):
    script = "printf 'residual = 5000000'; mkdir a; for i in $(seq 30); do date +%N > a/b; sleep 0.1; done"
    keys = f"{RESIDUAL}; abort_if: residual > 1; max_silence: 2"
    outcome = run(tmp_path, f"{script}; echo e-9; echo f = 1", keys)
    assert (outcome.outputs, outcome.warnings) == ({"f": 1}, ())
    assert watched_values(tmp_path / "run") == {"residual": 0.005}


@pytest.mark.slow
def test_a_run_is_overdue_once_the_median_is_known(tmp_path):
    outcome = run(tmp_path, HANG, "overdue: 3", lambda directory: announce_median(directory, 0.1))
    assert (outcome.kind, outcome.failure) == ("overdue", "still running after 3 times the median run time of 0.1 s")


@pytest.mark.parametrize("has_reason", [True, False])
def test_a_condemned_run_whose_worker_died_is_not_taken_for_lost_or_good(tmp_path, has_reason):
    keys = "abort_if: {text: DIVERGED}"
    run(tmp_path, f"echo DIVERGED; echo f = 1; {HANG * has_reason}", keys)
    for name in [RESULT_FILE] + [ABORTED_FILE] * (not has_reason):
        (tmp_path / "run" / name).unlink()
    assert recover(study_with(tmp_path, "", keys).simulator, tmp_path / "run").kind == "aborted"


def test_check_shows_the_rules_and_values_and_warns_of_one_that_never_matched(tmp_path):
    keys = "watch: {residual: {after: residual =}, step: {after: Stpe}}; abort_if: [residual > 9]; overdue: 4"
    out = call("check", study_with(tmp_path, "echo Step 1; echo residual = 0.25; echo f = 1", keys).path).out
    for line in (
        "residual > 9",
        "4 times the median",
        "watched residual = 0.25",
        'no step in standard output (no "Stpe")',
    ):
        assert line in " ".join(out.split())


LAYOUTS = {
    "{after: residual =}": ("", "step {0} residual = {1:.5e} time 3\n"),
    "{after: [Solving for p, Final =]}": ("", "Solving for p, Final = {1:.5e}\r\nSolving for U, Final = 7\r\n"),
    "{after: RESIDUAL, line: 2, field: 2}": ("", " STEP RESIDUAL\n ----\n {0} {1:.5e}\n"),
    "{regex: 'r=(\\S+)'}": ("", "{0} r={1:.5e}\r"),
    "{column: residual}": ("step,residual,time\n", "{0},{1:.5e},3\n"),
    "{column: residual, header: 2}": ("A title\nstep residual time\n", "{0} {1:.5e} 3\n"),
    "{}": ("", "{1:.5e}\n"),
}


@pytest.mark.parametrize("rule", LAYOUTS)
@pytest.mark.parametrize("seed", range(3))
def test_the_last_whole_value_counts_wherever_the_file_is_cut(tmp_path, monkeypatch, rule, seed):
    monkeypatch.setattr(growing_file, "_SMALL", 200)
    rng, (head, row) = np.random.default_rng(seed), LAYOUTS[rule]
    values = [float(f"{each:.5e}") for each in rng.lognormal(0, 9, 150)]
    rows = [row.format(*each) for each in enumerate(values)]
    text = head + "".join(rows)
    line_ends = [
        start + min(place for mark in "\r\n" if (place := row.find(mark, row.index(f"{value:.5e}"))) > 0)
        for start, row, value in zip(np.cumsum([len(head), *map(len, rows)]), rows, values, strict=False)
    ]
    last = LastValue(study_with(tmp_path, "", f"watch: {{r: {rule}}}").simulator.watch.values["r"])
    file, written = GrowingFile(path := tmp_path / STDOUT_FILE), 0
    for size in [*sorted(rng.integers(0, len(text), 25).tolist()), len(text)]:
        with open(path, "a", newline="") as stream:
            written += stream.write(text[written:size])
        for chunk in file.news():
            last.take(chunk)
        whole = int(np.searchsorted(line_ends, size))
        assert last.value == (values[whole - 1] if whole else None)


def test_numbers_long_after_the_end_of_a_table_are_not_its_rows(tmp_path):
    last = LastValue(study_with(tmp_path, "", "watch: {r: {column: r}}").simulator.watch.values["r"])
    last.take(growing_file.Chunk(b"step r\n1 0.5\n2 0.25\n", b"", starts_file=True))
    for lines in (b"\nTimings of the parts follow\n\npart seconds\n" + b"7 9e9\n" * 50, b"8 9e9\n" * 50):
        last.take(growing_file.Chunk(lines, b"", starts_file=False))
    assert last.value == 0.25


@pytest.mark.parametrize("printed", ["NaN", "-nan", "Infinity", "*******"])
def test_what_is_no_number_is_watched_as_nan(tmp_path, printed):
    last = LastValue(study_with(tmp_path, "", RESIDUAL).simulator.watch.values["residual"])
    last.take(growing_file.Chunk(f"residual = 1\nresidual = {printed}\n".encode(), b"", starts_file=True))
    assert math.isnan(last.value)


def test_only_what_is_new_is_read_unless_the_file_was_rewritten(tmp_path, monkeypatch):
    def news():
        return b"".join(chunk.lines for chunk in file.news())

    monkeypatch.setattr(growing_file, "_CHUNK", 1 << 17)
    file, log = GrowingFile(path := tmp_path / "log"), b"a line of a long log\n" * 50_000
    assert news() == b""
    path.write_bytes(log)
    assert (news(), news()) == (log, b"")
    with open(path, "ab") as stream:
        stream.write(b"more\nand a cut li")
    assert news() == b"more\n"
    path.write_bytes(log[:210_000])
    assert news() == log[:210_000]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("abort_if: DIVERGED", "simulator.abort_if[0]: must be a comparison, such as residual > 1e6; for printed text"),
        (f"{RESIDUAL}; abort_if: residul > 1", "did you mean residual?"),
        ("abort_if: f > 1", "f is read only after the simulation; give it a rule under `watch` too"),
        (f"{RESIDUAL}; abort_if: residual > [1, 2]", "must compare single numbers"),
        ("abort_if: x > 1", "uses no watched value"),
        ("abort_if: {txt: a}", "txt: unknown key; did you mean text?"),
        ("watch: {x: {after: x}}", "simulator.watch.x: is already a parameter"),
        ("watch: {r: {after: r, occurrence: first}}", "simulator.watch.r.occurrence: has no place under `watch`"),
        ("watch: {r: {file: ../log}}", "simulator.watch.r.file: '../log' must be a plain path"),
        ("overdue: 0.5", "simulator.overdue: is a multiple of the median run time, and must be above 1"),
        ("max_silence: long", "simulator.max_silence: must be a duration"),
    ],
)
def test_a_bad_rule_is_refused_with_its_place(tmp_path, keys, message):
    simulator = f"simulator:\n  command: echo {{{{ x }}}}\n  {keys.replace('; ', chr(10) + '  ')}\n"
    assert message in refusal(tmp_path, f"{PARAMETERS}{simulator}outputs: {{f: {{after: f}}}}\nminimize: f\n")


DIVERGES = "echo x $1 >> ../../../calls; echo residual = $1; case $1 in 1.0) echo f = 1;; *) sleep 600;; esac"


@pytest.mark.slow
def test_an_aborted_point_runs_again_only_when_its_rule_changes(tmp_path, client):
    def calls_after(keys):
        study = study_with(tmp_path, DIVERGES, f"{RESIDUAL}; {keys}", "maximize: f\nstop: {max_evals: 2}")
        assert rsdist.run_study(study.path, client=client).failed == 1
        return len((tmp_path / "calls").read_text().splitlines())

    assert calls_after("abort_if: abs(residual - 1) > 0.1") == 2
    assert calls_after("abort_if: [{text: OTHER}, abs(residual-1)>0.1]") == 2
    assert calls_after("max_silence: 1") == 3
    assert calls_after("max_silence: 0.5") == 3
    assert calls_after("max_silence: 1.5") == 4


@pytest.mark.slow
def test_a_run_that_began_before_the_median_was_known_is_shown_and_then_overdue(make_witness):
    hook = f'if {NOT_AT_START} && mkdir "$here/hung"; then echo residual = 42; sleep 600; fi\n{GATE}'
    rules = {"watch": {"residual": {"after": "residual ="}}, "overdue": 3}
    witness = make_witness(hook, simulator=rules, cluster={"workers": 2})
    command = witness.start("--json", "--max-evals", 14)
    until(lambda: "residual = 42" in call("status", witness.path).out)
    open_gate(witness)
    assert command.wait(120).code == 0
    contents = StoreReader(witness.store).contents
    assert "overdue" in [run.outcome.kind for run in [*contents.runs.values(), *contents.discarded]]
