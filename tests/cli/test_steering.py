"""The commands that steer a study, on real processes: while it runs, and after it has ended."""

import json
import os
import random
import shutil
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import pytest

from rsdist.controller.commands import accept_commands
from rsdist.store import inbox
from rsdist.store.store import Store, StoreReader
from tests.chaos import chaotic_study, points_left_out, torment_with_steering
from tests.commands import call, search, study_of
from tests.harness import GATE, NOT_AT_START, open_gate, until, until_started
from tests.report.browser import FLAGS
from tests.report.test_page import Page
from tests.studies import load

GATED = f"if {NOT_AT_START}; then {GATE}; fi"
XY = {"x": "start: 1, min: -5, max: 5", "y": "start: 1, min: -5, max: 5"}


def steer(witness, command, *options, prefix=()):
    done = witness.start(*options, command=command, prefix=prefix).wait()
    assert done.code == 0, done.stderr
    return done


def points_of(witness):
    return [each.point for each in witness.simulations()]


def commands_in(witness):
    return list(StoreReader(witness.store).contents.commands.values())


def bowl(x, y):
    return {"f": (x - 2) ** 2 + 3 * (y + 1) ** 2 + 1}


def test_a_live_study_takes_a_point_more_workers_and_a_stop(make_witness):
    witness = make_witness(GATED, size=3, cluster={"workers": 1})
    run = witness.start("--json")
    until_started(witness, 2, run)
    with ThreadPoolExecutor() as threads:
        tried = threads.submit(call, "try", witness.path, "x=1", "y=2", "p3=3", "--json")
        until(lambda: commands_in(witness))
        assert call("set", witness.path, "--workers", 2).code == 0
        until_started(witness, 3, run)
        assert points_of(witness)[2] == (1, 2, 3)  # before the search's next
        assert "starts nothing new" in call("stop", witness.path).out
        open_gate(witness)
        tried.result()
    result = run.wait().json
    assert (result["state"], result["evaluations"], result["best"]["objective"]) == ("interrupted", 3, 0)
    assert "rsdist stop" in result["reason"] and run.code == 0 and not witness.lost_results()


@pytest.mark.slow
def test_stop_now_does_not_wait_and_set_raises_the_budget(make_witness):
    witness = make_witness(GATED, cluster={"workers": 1}, stop={"max_evals": 2})
    run = witness.start("--json")
    until_started(witness, 2, run)
    steer(witness, "stop", "--now")
    assert (run.wait().json["state"], run.json["evaluations"]) == ("interrupted", 1)
    run = witness.start("--json")
    until_started(witness, 3, run)
    steer(witness, "set", "--max-evals", 7)
    open_gate(witness)
    assert (run.wait().json["state"], run.json["evaluations"], witness.repeats()) == ("budget", 7, [])


@pytest.mark.slow
def test_an_ended_study_runs_the_point_whatever_its_budget_and_the_search_learns_from_it(make_witness):
    witness = make_witness(cluster={"workers": 1}, stop={"max_evals": 2})
    assert witness.run().json["state"] == "budget"
    (entry,) = steer(witness, "try", "x=20", "y=20", "--json").json
    assert (entry["parameters"], entry["run"], entry["failure"]) == ({"x": 20, "y": 20}, 3, None)
    shown = steer(witness, "try", "x=1", "y=2").stdout
    assert "run 0004" in shown and "the best before, run 000" in shown
    assert "run 0004" in steer(witness, "try", "x=1").stdout  # the best point's y, and so nothing new to run
    assert len(points_of(witness)) == 4 and json.loads(call("status", witness.path, "--json").out)["state"] == "budget"
    assert witness.run("--max-evals", 6).json["best"]["parameters"] == {"x": 1, "y": 2}
    assert all(abs(x - 1) + abs(y - 2) < 3 for x, y in points_of(witness)[4:])


@pytest.mark.slow
@pytest.mark.parametrize(
    "blocks",
    [
        {"cases": {"low": {"a": 2.5}, "high": {"a": 3.5}}},
        {"method": {"schedule": "rounds"}},
        {"method": {"search": "global"}},
        {"minimize": ["f", "(x - 3)**2"]},
    ],
    ids=["cases", "rounds", "global", "front"],
)
def test_two_commands_at_once_an_import_and_an_exclusion_in_a_live_study(make_witness, blocks):
    witness = make_witness(f"{GATED}; sleep 0.5", cluster={"workers": 2}, stop={"max_evals": 500}, **blocks)
    run = witness.start("--json")
    until_started(witness, 2, run)
    commands = [witness.start("x=7", "y=7", command="try"), witness.start("y", "--points", 3, command="sweep")]
    until(lambda: len(commands_in(witness)) == 2)
    rows = ["x,y,f,case", "9,9,5e3,low", "9,9,5e3,high"] if "cases" in blocks else ["x,y,f", "9,9,5e3"]
    (witness.folder / "old.csv").write_text("\n".join(rows))
    assert call("import", witness.path, witness.folder / "old.csv").code == 0
    assert call("set", witness.path, "--workers", 3).code == 0
    open_gate(witness)
    assert [each.wait().code for each in commands] == [0, 0], commands[0].stderr + commands[1].stderr
    wrong = next(each.number for each in witness.runs() if each.parameters["x"] == 7)
    assert call("exclude", witness.path, wrong).code == 0
    call("stop", witness.path)
    result = run.wait().json
    assert result["failed"] == 0 and not witness.repeats() and (9, 9) not in [each[:2] for each in points_of(witness)]
    assert {(7, 7), (0, 10), (0, 30)} <= {each[:2] for each in points_of(witness)}
    assert result["evaluations"] == json.loads(call("status", witness.path, "--json").out)["evaluations"]
    assert witness.run("--max-evals", result["evaluations"] + 2).code == 0


@pytest.mark.slow
def test_a_point_that_was_accepted_is_run_once_although_both_sides_are_killed(make_witness):
    witness = make_witness(GATED, cluster={"workers": 1}, stop={"max_evals": 5})
    run = witness.start()
    until_started(witness, 2, run)
    tried = witness.start("x=7", "y=7", command="try")
    until(lambda: commands_in(witness))
    for each in (tried, run):
        each.process.kill()
    until(lambda: not witness.processes())
    open_gate(witness)
    assert witness.run().json["evaluations"] == 5
    assert points_of(witness).count((7, 7)) == 1


@pytest.mark.slow
def test_kills_at_random_moments_lose_and_repeat_no_point_of_the_user(tmp_path):
    with closing(chaotic_study(tmp_path, seed=0, size=2)) as witness:
        result, _ = torment_with_steering(witness, random.Random(0), most_kills=12)
        until(lambda: not witness.processes(), 10)
    imported = sum(run.origin == "import" for run in witness.runs())
    assert (result.code, result.json["evaluations"], result.json["failed"]) == (
        0,
        len(witness.finished()) + imported,
        0,
    )
    assert (witness.lost_results(), witness.repeats()) == ([], [])
    assert commands_in(witness) and not points_left_out(witness)


@pytest.mark.slow
def test_a_sweep_does_not_wait_for_a_point_that_was_excluded_meanwhile(make_witness):
    witness = make_witness(f'if [ "$x" = 30.0 ]; then {GATE}; fi', cluster={"workers": 1})
    sweep = witness.start("x", "--points", 3, "--json", command="sweep")
    until_started(witness, 3, sweep)
    assert call("exclude", witness.path, 1).code == 0
    open_gate(witness)
    assert [each["run"] for each in sweep.wait(60).json] == [2, 3] and "leaving out 1 point" in sweep.stderr


@pytest.mark.parametrize(("mode", "umask"), [(0o755, 0), (0o770, 0o077)])
def test_the_inbox_has_the_stores_permissions_whatever_the_umask(tmp_path, mode, umask):
    tmp_path.chmod(mode)
    before = os.umask(umask)
    try:
        name = inbox.post(tmp_path, {"command": "stop"})
    finally:
        os.umask(before)
    modes = [(tmp_path / "inbox" / each).stat().st_mode & 0o777 for each in ("", f"{name}.json")]
    assert modes == [mode, mode & 0o666]


def test_a_command_whose_file_outlives_its_record_is_not_carried_out_again(tmp_path):
    study = study_of(tmp_path, XY, "minimize: f")
    search(study, bowl, 4)
    name = inbox.post(study.store, {"command": "exclude", "runs": [2], "undo": False})
    file = shutil.copy(study.store / "inbox" / f"{name}.json", tmp_path)
    for expected in (1, 0):
        with Store(study.store, print) as store:
            assert len(list(accept_commands(store, study.problem, is_running=False))) == expected
        assert not list((study.store / "inbox").iterdir())
        shutil.copy(file, study.store / "inbox")


def test_a_stop_that_a_killed_controller_has_left_does_not_hit_the_next(tmp_path):
    study = study_of(tmp_path, XY, "minimize: f")
    inbox.post(study.store, {"command": "stop", "now": False, "session": time.time() - 100})
    with Store(study.store, print) as store:
        assert not list(accept_commands(store, study.problem, is_running=True))
    assert call("stop", study.path).out == "The study is not running.\n"


def test_an_excluded_run_counts_nowhere_until_it_is_taken_back(tmp_path):
    study = study_of(tmp_path, XY, "minimize: f")
    calls = []

    def wrong_once(x, y):
        calls.append(x)
        return {"f": -50.0} if len(calls) == 3 else bowl(x, y)

    assert search(study, wrong_once, 12).status.best.run == 3
    assert call("exclude", study.path, 3).out == "Set aside 1 run: 0003\n"
    assert "run 3 is excluded already" in call("exclude", study.path, 3).err
    view = search(study, wrong_once, 100)
    assert view.status.state == "converged" and view.status.best.objective == pytest.approx(1, abs=1e-4)
    assert "-50" not in call("export", study.path, "-").out
    assert call("exclude", study.path, 3, "--undo").code == 0
    assert json.loads(call("status", study.path, "--json").out)["best"]["objective"] == -50
    refused = call("exclude", study.path, 999)
    assert refused.code == 2 and "the store has no run 999" in refused.err


def test_with_cases_a_points_number_is_not_taken_for_a_runs(tmp_path):
    study = study_of(tmp_path, XY, "minimize: mean(cases(f))\ncases: {low: {}, high: {}}")
    search(study, lambda x, y, case: bowl(x, y), 3)
    assert "point 1 (runs 0001, 0002)" in call("try", study.path, "x=1", "y=1").out
    assert "run 0002 is point 1, case high, at x = 1, y = 1" in call("exclude", study.path, 2).out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["try", "z=1"], "the study has no parameter z"),
        (["try", "x=9"], "x = 9"),
        (["try", "x=one"], "x: "),
        (["try", "x"], "NAME=VALUE"),
        (["try", "metal=stel"], "steel"),
        (["try", "x=4", "y=4"], "it breaks the constraint x + y <= 5"),
        (["try", "x=2", "--fidelity", "coarse"], "the study has no fidelity coarse"),
        (["try"], "give a value"),
        (["sweep", "x", "x"], "different parameters"),
        (["predict", "y=-6"], "y = -6"),
        (["set"], "give --workers"),
    ],
)
def test_what_the_user_gives_is_checked_before_anything_is_stored(tmp_path, words, cause):
    study = study_of(tmp_path, XY | {"metal": "choices: [steel, brass]"}, "minimize: f\nconstraints: [x + y <= 5]")
    refused = call(words[0], study.path, *words[1:])
    assert refused.code == 2 and cause in refused.err and not study.store.exists()


# Root becomes nobody, who may still read everything: the Python that runs the tests may be in root's home.
AS_NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
AS_NOBODY += ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
ON_ANOTHER_HOST = [
    "unshare",
    "--uts",
    "--pid",
    "--mount-proc",
    "--kill-child",
    "sh",
    "-c",
    'hostname far && "$@"',
    "sh",
]


def skip_unless_possible(prefix):
    if not shutil.which(prefix[0]) or subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip(f"{prefix[0]} is missing, or not permitted")


@pytest.fixture
def public_folder():
    """Those of pytest are private."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        os.chmod(folder, 0o755)
        yield folder


@pytest.mark.slow
def test_who_may_not_write_the_store_cannot_steer(public_folder, make_witness):
    prefix = AS_NOBODY if os.geteuid() == 0 else []
    if prefix:
        skip_unless_possible(prefix)
    witness = make_witness(GATED, public_folder, cluster={"workers": 1}, stop={"max_evals": 3})
    run = witness.start("--json")
    until_started(witness, 2, run)
    assert call("set", witness.path, "--workers", 1).code == 0  # so there is an inbox

    def assert_refused(*commands):
        folders = [witness.store, witness.store / "inbox"]
        for each in folders:
            each.chmod(0o555)
        refused = [witness.start(*words, command=name, prefix=prefix).wait() for name, *words in commands]
        for each in folders:
            each.chmod(0o755)
        assert all(each.code == 1 and "Permission denied" in each.stderr for each in refused)

    assert_refused(["stop"], ["try", "x=7"])
    open_gate(witness)
    assert run.wait().json["state"] == "budget"
    assert_refused(["exclude", 2])
    assert len(commands_in(witness)) == 1


@pytest.mark.slow
def test_another_host_steers_a_live_study_and_an_ended_one(make_witness):
    """Its processes have a host name and ids of their own, so only the store tells whether the controller lives."""
    skip_unless_possible(ON_ANOTHER_HOST)
    witness = make_witness(f'if {NOT_AT_START} && [ "$x" != 7.0 ]; then {GATE}; fi', cluster={"workers": 1})
    run = witness.start("--json")
    until_started(witness, 2, run)
    from_afar = partial(steer, witness, prefix=ON_ANOTHER_HOST)
    from_afar("set", "--workers", 2)
    until_started(witness, 3, run)
    tried = witness.start("x=7", "y=7", command="try", prefix=ON_ANOTHER_HOST)
    until(lambda: len(commands_in(witness)) == 2)
    from_afar("exclude", 1)
    from_afar("stop", "--now")
    assert run.wait().json["state"] == "interrupted"
    assert tried.wait().code == 0 and "x = 7, y = 7" in tried.stdout  # it has taken the controller's place
    from_afar("exclude", 1, "--undo")
    assert "not running" in from_afar("stop").stdout
    assert [each.parameters["x"] for each in witness.runs()] == [7, 0] and not witness.repeats()


def test_predict_gives_errors_that_hold_or_declines(tmp_path):
    study = study_of(tmp_path, XY, "minimize: f")
    search(study, bowl, 2)
    assert "It cannot say: too few runs" in call("predict", study.path, "x=2").out
    search(study, bowl, 100)
    (tmp_path / "points.csv").write_text("x,y\n1.8,-0.7\n-5,5\n")
    near, far = json.loads(call("predict", study.path, "--table", tmp_path / "points.csv", "--json").out)
    assert abs(near["objective"] - bowl(1.8, -0.7)["f"]) <= 2 * near["errors"]["objective"] < 0.5
    assert (far["objective"], far["errors"]) == (None, None) and far["reason"]


def test_predict_does_not_take_the_best_runs_luck_for_the_truth(tmp_path):
    study, rng = study_of(tmp_path, XY, "minimize: f"), random.Random(0)
    best = search(study, lambda x, y: {"f": bowl(x, y)["f"] + rng.gauss(0, 0.05)}, 60).status.best
    done = call("predict", study.path, f"x={best.parameters['x']!r}", "--json")
    (entry,) = json.loads(done.out)
    assert entry["parameters"] == best.parameters and f"It was simulated in {best.label}" in done.err
    assert abs(entry["objective"] - bowl(**best.parameters)["f"]) <= 2 * entry["errors"]["objective"] < 0.5


@pytest.mark.slow
@pytest.mark.needs("chromium")
def test_a_sweep_names_what_it_leaves_out_and_the_report_plots_it(make_witness, tmp_path):
    witness = make_witness('[ "$x" != -10.0 ] || exit 1', stop={"max_evals": 6}, constraints=["x + y <= 50", "g < 3e4"])
    witness.edit(outputs={"g": {"after": "g ="}})
    witness.run()
    done = steer(witness, "sweep", "x", "y", "--points", 4, "--json")
    assert len(done.json) == 15 and "leaving out x = 30, y = 30: it breaks the constraint x + y <= 50" in done.stderr
    steer(witness, "sweep", "y")
    call("exclude", witness.path, 2)
    assert call("report", witness.path).code == 0
    flags = [*FLAGS, f"--user-data-dir={tmp_path / 'profile'}", "--enable-logging=stderr", "--dump-dom"]
    command = ["chromium", *flags, witness.path.with_suffix(".report.html").as_uri()]
    browser = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    page = Page(browser.stdout)
    assert page.pictures["sweeps"] == 2 and ":CONSOLE" not in browser.stderr
    assert all(text in page.text for text in ("along x, for each y", "your point", "run 0002excluded"))


@pytest.mark.slow
def test_a_point_runs_at_the_fidelity_that_is_named(make_witness):
    witness = make_witness(
        fidelities={"coarse": {"values": {"a": 4}}, "fine": {"values": {"a": 3}}}, stop={"max_evals": 1}
    )
    witness.edit(simulator={"command": "sh {{ study_dir }}/sim.sh {{ x }} {{ y }} {{ a }}"})
    found = [steer(witness, "try", "x=1", "y=2", *more, "--json").json[0] for more in (["--fidelity", "coarse"], [])]
    assert [each["objective"] for each in found] == [2, 0] and points_of(witness) == [(1, 2, 4), (1, 2, 3)]


@pytest.mark.parametrize("cases", ["", "cases: {'a b': {k: 1}, ../up: {k: 1}}\n"])
def test_the_best_design_gives_the_same_number_from_a_folder_that_stands_alone(tmp_path, cases):
    """The simulator needs a variable from `env`, a linked file, and a file that it reads in the study's folder."""
    (folder := tmp_path / "study").mkdir()
    (folder / "loads.txt").write_text("F=400\n")
    (folder / "factor").write_text("2\n")
    (folder / "sim.sh").write_text('. ./loads.txt; echo stress $((${SAFETY:-1} * F * $(cat "$2") / $1))\n')
    command = "sh sim.sh {{ t }} {{ study_dir }}/factor" + " {{ k }}" * bool(cases)
    simulator = f"{{command: '{command}', files: [sim.sh], links: [loads.txt], env: {{SAFETY: '2'}}}}"
    blocks = f"parameters: {{t: {{start: 16, min: 5, max: 20, integer: true}}}}\nsimulator: {simulator}\n{cases}"
    study = load(folder, blocks + "outputs: {stress: {after: stress}}\nminimize: t")
    assert "stress" in call("check", study.path).out
    assert call("export", study.path, "--best", tmp_path / "give").code == 0
    assert "is there already" in call("export", study.path, "--best", tmp_path / "give").err
    shutil.rmtree(folder)
    (tmp_path / "give").rename(tmp_path / "else where")
    printed = subprocess.check_output(["sh", tmp_path / "else where/run.sh"], text=True, cwd="/")
    assert printed == "stress 100\n" * (2 if cases else 1)
