"""A case folder, a list of commands, and `retry_if`."""

import os

import pytest

from rsdist.simulator.execution import outage
from rsdist.simulator.execution.process import Lost
from rsdist.simulator.execution.run import recover, simulate
from tests.commands import call
from tests.studies import PARAMETERS, load, refusal

CASE = {"case/system/dict.tmpl": "{{ x }}\n", "case/system/dict": "old\n", "case/0/U": "7\n"}
BUSY = "echo >> ../tries; test $(wc -l < ../tries) -gt 3 || echo no licence >&2; "
BUSY += "test -e left && exit 9; touch left; echo 1"


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(outage, "FIRST_PAUSE_SECONDS", 0.01)


def text_of(keys):
    return f"{PARAMETERS}simulator:\n  env: {{X: '{{{{ x }}}}'}}\n" + "".join(f"  {key}\n" for key in keys.split("\n"))


def run(folder, keys, files=None, **options):
    simulator = load(folder, text_of(keys), files).simulator
    (folder / "run").mkdir()
    return simulate(simulator, {"x": 2.5}, folder / "run", env=os.environ, **options)


def test_the_folder_becomes_the_runs_root_with_its_templates_filled_in(tmp_path):
    load(tmp_path, text_of("command: a"), CASE | {"case/Allrun.tmpl": "cat system/dict", "mesh": "", "extra": ""})
    (tmp_path / "case/Allrun.tmpl").chmod(0o755)
    (tmp_path / "case/0").chmod(0o555)
    outcome = run(tmp_path, "directory: case\ncommand: ./Allrun\nlinks: {0/mesh: mesh}\nfiles: extra")
    assert outcome.outputs == {"value": 2.5}
    names = {str(path.relative_to(tmp_path / "run")) for path in (tmp_path / "run").rglob("*")}
    assert {name for name in names if "rsdist." not in name} == {
        "0",
        "0/U",
        "0/mesh",
        "Allrun",
        "extra",
        "system",
        "system/dict",
    }
    assert (tmp_path / "run/0").stat().st_mode & 0o200


def test_an_old_result_in_the_folder_is_not_read(tmp_path):
    load(tmp_path, text_of("command: a"), CASE)
    study = load(tmp_path, text_of("directory: case\ncommand: 'true'") + "outputs: {u: {file: 0/U}}\nminimize: u")
    (tmp_path / "run").mkdir()
    outcome = simulate(study.simulator, {"x": 1}, tmp_path / "run", env=os.environ)
    assert "the file came from `directory` and was left unchanged" in outcome.failure


def test_an_old_log_in_the_folder_proves_nothing(tmp_path):
    keys = "directory: case\ncommand: echo 1\nfail_if: {text: done, file: log}\nrequire: {text: done, file: log*}"
    assert run(tmp_path, keys, {"case/log": "done\n"}).kind == "require"


def test_a_change_in_the_folder_is_a_change_of_simulator(tmp_path):
    keys = text_of("directory: case\ncommand: a")
    before = load(tmp_path, keys, CASE).simulator.fingerprint()
    after = load(tmp_path, keys, {"case/0/U": "8\n"}).simulator.fingerprint()
    assert [name for name in before if before[name] != after[name]] == ["directory"]


@pytest.mark.parametrize("shell", ["sh", "bash"])
def test_commands_share_one_shell(tmp_path, shell):
    outcome = run(tmp_path, f"shell: {shell}\ncommand: [set -Cu, mkdir a, cd a, 'Y=$X # note', echo $Y]")
    assert outcome.outputs == {"value": 2.5}


@pytest.mark.parametrize(
    ("keys", "failure"),
    [
        ("command: ['false', touch late]", "exit code 1 in command 1 of 2, `false`"),
        ("command: [cd /, nothing-such, touch $OLDPWD/late]", "not found) in command 2 of 3, `nothing-such`"),
        ("command: [echo 1, exit 0, touch late]", "the shell exited in command 2 of 3, `exit 0`"),
        ("command: [echo 1, (exit 3)]\nretries: 1", "exit code 3 in command 2 of 2"),
        ("command: [sleep 300, touch late]\ntimeout: 0.3", "timeout of 0.3 s in command 1 of 2, `sleep 300`"),
    ],
)
def test_the_first_command_that_fails_ends_the_run_and_is_named(tmp_path, keys, failure):
    assert failure in run(tmp_path, keys).failure
    assert not (tmp_path / "run/late").exists()


def test_a_good_exit_code_lets_the_next_command_run(tmp_path):
    assert run(tmp_path, "command: ['false', echo 4]\nok_exit_codes: [0, 1]").outputs == {"value": 4}


@pytest.mark.parametrize(
    ("command", "changed"),
    [
        ("cat mesh lib/a; touch own", None),
        ("echo 2 >> mesh", "mesh"),
        ("rm lib/a", "lib/a"),
        ("touch lib/new", "lib/new"),
    ],
)
def test_a_write_through_a_link_gets_a_warning(tmp_path, command, changed):
    outcome = run(tmp_path, f"command: {command}; echo 1\nlinks: [mesh, lib]", {"mesh": "1\n", "lib/a": "1\n"})
    named = [warning.text.partition(", which is under `links`")[0] for warning in outcome.warnings]
    assert named == ([str(tmp_path / changed)] if changed else [])


def test_a_run_that_is_put_off_starts_afresh_and_uses_no_retry(tmp_path):
    notices = []
    outcome = run(tmp_path, f"command: {BUSY}\nretry_if: no licence", notify=notices.append)
    assert (outcome.outputs, outcome.tries, len(notices)) == ({"value": 1}, 1, 3)
    assert '"no licence" in standard error' in outcome.warnings[0].text
    assert [path.name for path in (tmp_path / "run").glob("rsdist.try-*")] == ["rsdist.try-put-off"]


def test_an_outage_that_lasts_is_no_result(tmp_path):
    with pytest.raises(outage.Unavailable, match="does not count as failed"):
        run(tmp_path, "command: echo no licence; exit 1\nretry_if: no licence\nretry_for: 0.2")
    simulator = load(tmp_path, (tmp_path / "study.yaml").read_text()).simulator
    assert recover(simulator, tmp_path / "run") is None


def test_a_pause_can_be_cancelled(tmp_path, monkeypatch):
    monkeypatch.setattr(outage, "FIRST_PAUSE_SECONDS", 300)
    notices = []
    with pytest.raises(Lost):
        run(tmp_path, "command: echo busy\nretry_if: busy", notify=notices.append, cancelled=lambda: bool(notices))


def test_check_shows_how_a_simulation_is_run(tmp_path):
    study = load(tmp_path, text_of("directory: case\ncommand: [mesh, solve]\nretry_if: busy"), CASE)
    shown = " ".join(call("check", study.path, "--no-run").out.split())
    assert 'case templates system/dict command 1 mesh command 2 solve retry_if "busy", for up to 1' in shown


def test_check_says_why_it_waits(tmp_path):
    checked = call("check", load(tmp_path, text_of(f"command: {BUSY}\nretry_if: no licence")).path)
    assert checked.code == 0 and checked.err.count("trying again") == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("command: []", "study.yaml:4: simulator.command: needs at least one"),
        ("command:\n- python3\n- sim.py", "study.yaml:5: simulator.command[0]: each entry is a whole command"),
        ("command:\n- solve\n- -v", "study.yaml:6: simulator.command[1]: each entry is a whole command"),
        ("command: [a &&, b]", "simulator.command[0]: breaks off"),
        ("command: [sh go.sh, b]", "which has no go.sh"),
        ("command: a\nretry_for: 1h", "study.yaml:5: simulator.retry_for: has no effect without `retry_if`"),
        ("command: a\ndirectory: csae", "study.yaml:5: simulator.directory: there is no csae; did you mean case?"),
        ("command: a\ndirectory: .", "move the simulator's files into a subfolder"),
        ("command: a\ndirectory: go.sh", "single files go under `files`"),
        ("command: a\ndirectory: case\nlinks: {system: go.sh}", "study.yaml:6: simulator.links.system: case, the"),
        ("command: a\ndirectory: case\ntemplates: {system/dict: go.sh}", "has it already"),
        ("command: a\ndirectory: case\nwait: {file: 0/U}", "is there before the job has run"),
        ("command: a\ndirectory: copied", "remove copied/rsdist.stdout"),
        ("command: a\ndirectory: bad", "bad/a/b.tmpl:2: "),
    ],
)
def test_bad_input(tmp_path, keys, message):
    files = CASE | {"go.sh": "", "copied/rsdist.stdout": "", "bad/a/b.tmpl": "\n{{ x:q }}"}
    assert message in refusal(tmp_path, text_of(keys), files)
