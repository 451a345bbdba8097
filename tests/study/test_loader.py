import random
import subprocess
import sys

import pytest

from rsdist.errors import StudyError
from rsdist.study.cluster_schema import ClusterBlock
from tests.studies import MINIMAL, PARAMETERS, ROOT, SIMULATOR, load, refusal

BLOCK = PARAMETERS + "simulator:\n  command: echo {{ x }}\n  "
OUTPUT = MINIMAL + "minimize: v\noutputs:\n  v: "
FILES = {"deck.tmpl": "{{ x }}\n{{ xx }}\n", "sim.sh": "", "lib/a": "", "iv.csv": "volts,amps\n1,2\n3,x\n"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PARAMETERS, "study.yaml:1: simulator is missing"),
        (PARAMETERS + "simulator:\n  timeout: 1", "study.yaml:2: simulator: command is missing"),
        (MINIMAL + "minimise: x", "study.yaml:3: minimise: unknown key; did you mean minimize?"),
        (MINIMAL + "objective: x", "study.yaml:3: objective: unknown key; did you mean minimize?"),
        (MINIMAL + "workers: 4", "study.yaml:3: workers: unknown key here; it belongs under cluster"),
        (BLOCK + "outputs: {}", "study.yaml:4: simulator.outputs: unknown key here; it belongs at the top level"),
        (BLOCK + "Timeout: 1", "study.yaml:4: simulator.Timeout: unknown key; did you mean timeout?"),
        (BLOCK + "timeout: soon", "study.yaml:4: simulator.timeout: must be a duration"),
        (BLOCK + "timeout: 0", "study.yaml:4: simulator.timeout: must be above 0"),
        (BLOCK + "keep: faild", "study.yaml:4: simulator.keep: must be 'all', 'failed' or 'best' (it is 'faild'); did"),
        (BLOCK + "fail_if: [Error: diverged]", "study.yaml:4: simulator.fail_if[0].Error: unknown key; put text"),
        (BLOCK + "fail_if: ['']", "study.yaml:4: simulator.fail_if[0]: must be text"),
        (BLOCK + "ok_exit_codes: []", "study.yaml:4: simulator.ok_exit_codes: must list"),
        (BLOCK + "env: {A B: 1}", "study.yaml:4: simulator.env.A B: is not a name"),
        (BLOCK + "env: {A: [1]}", "study.yaml:4: simulator.env.A: must be text"),
        (BLOCK + "templates: [deck.tmpl]", "deck.tmpl:2: unknown placeholder {{ xx }}"),
        (BLOCK + "templates: {d: Deck.tmpl}", "study.yaml:4: simulator.templates.d: there is no Deck.tmpl; did you"),
        (BLOCK + "templates: {../d: sim.sh}", "study.yaml:4: simulator.templates.../d: '../d' must be a plain path"),
        (BLOCK + "templates: {rsdist.in: sim.sh}", "study.yaml:4: simulator.templates.rsdist.in: names that start"),
        (BLOCK + "templates: {lib/a: sim.sh}\n  links: lib", "study.yaml:4: simulator.templates.lib/a: lib is already"),
        (BLOCK + "files: [lib/a, ./lib/a]", "study.yaml:4: simulator.files: lib/a and ./lib/a would both be a"),
        (BLOCK + "files: {all: .}", "study.yaml:4: simulator.files.all: . holds the study and its store"),
        (PARAMETERS + "simulator: {command: 'a {{ X }}'}", "study.yaml:2: simulator.command: unknown placeholder"),
        (PARAMETERS + "simulator: {command: 'sh sim.sh {{ x }}'}", "study.yaml:2: simulator.command: it runs in a fr"),
        (PARAMETERS + "simulator: {command: './sim.sh {{ x }}'}", "study.yaml:2: simulator.command: it runs in a fre"),
        (PARAMETERS + "simulator: {command: sim}", "study.yaml:1: parameters.x: is used nowhere"),
        ("parameters: {x: {start: 1}, a-b: {start: 1}}\n" + SIMULATOR, "study.yaml:1: parameters.a-b: a name has"),
        (MINIMAL + "outputs: {x: {}}", "study.yaml:3: outputs.x: this is already the name of a parameter"),
        (MINIMAL + "outputs: {v: {}}", "study.yaml:3: outputs: the study has outputs but no objective"),
        (MINIMAL + "maximize:", "study.yaml:3: maximize: is empty"),
        (MINIMAL + "minimize: x\nmaximize: x", "study.yaml:4: maximize: x is an objective already"),
        (MINIMAL + "least_squares: []", "study.yaml:3: least_squares: needs at least one"),
        (MINIMAL + "least_squares: [max(x, value)]", "study.yaml:3: least_squares[0]: the brackets of 'max(x' do not"),
        (OUTPUT + "{after: a, regex: (.)}", "study.yaml:5: outputs.v.after: cannot be given together with regex"),
        (OUTPUT + "{regex: a}", "study.yaml:5: outputs.v.regex: must have one group"),
        (OUTPUT + "{regex: (}", "study.yaml:5: outputs.v.regex: is not a regular expression"),
        (OUTPUT + "{columns: [9, 2]}", "study.yaml:5: outputs.v.columns: must be the first and the last"),
        (OUTPUT + "{field: 0}", "study.yaml:5: outputs.v.field: must be at least 1"),
        (OUTPUT + "{rows: 1e12}", "study.yaml:5: outputs.v.rows: must be from 1 to"),
        (OUTPUT + "{after: a, occurrence: 0}", "study.yaml:5: outputs.v.occurrence: counts from 1"),
        (OUTPUT + "{file: /tmp/out}", "study.yaml:5: outputs.v.file: '/tmp/out' must be a plain path"),
        (OUTPUT + "{rows: 3}", "study.yaml:3: minimize: is a vector of 3"),
        (BLOCK + "links: lib\noutputs: {v: {file: lib/a}}", "study.yaml:5: outputs.v.file: lib is a link"),
        (MINIMAL + "data: {m: {file: iv.csv, column: amps}}", "study.yaml:3: data.m: iv.csv:3: 'x' is not a number"),
        (MINIMAL + "data: {m: {file: iv.csv, column: amp}}", "study.yaml:3: data.m: iv.csv: no column amp; did you"),
        (MINIMAL + "constraints:\n- x < 1\n- x != 1", "study.yaml:5: constraints[1]: a constraint compares with"),
        (MINIMAL + "constraints: [2 < 1]", "study.yaml:3: constraints[0]: is violated, and no free parameter"),
        (MINIMAL + "stop: {max_evals: 2.5}", "study.yaml:3: stop.max_evals: must be a whole number"),
        (MINIMAL + "stop: {target: .nan}", "study.yaml:3: stop.target: must be a number"),
        (MINIMAL + "stop:\n  target: 1,5", "study.yaml:4: stop.target: must be a number (it is '1,5'); write it with"),
        (MINIMAL + "stop: {target: 1,5}", "study.yaml:3: stop.5: a comma ends a value"),
        (MINIMAL + "stop: {target:1}", "study.yaml:3: stop.target:1: a key needs a colon, and a blank"),
        (MINIMAL + "method:\n  seed: 1\n  gamma1: 2", "study.yaml:5: method.gamma1: must be a number between 0 and 1"),
        (MINIMAL + "method: {preset: v2}", "study.yaml:3: method.preset: must be one of default, paper-v1"),
        (MINIMAL + "cluster: {kind: address}", "study.yaml:3: cluster.kind: is address, so give"),
        (
            MINIMAL + "cluster: {partition: long}",
            "study.yaml:3: cluster.partition: has no effect without `kind: slurm`",
        ),
        (MINIMAL + "cluster: {walltime: 30}", "study.yaml:3: cluster.walltime: needs a unit"),
        (MINIMAL + "cluster: {walltime: 12:00}", "study.yaml:3: cluster.walltime: 12:00 may be hours and minutes"),
        (MINIMAL + "cluster: {kind: slurm, memory: lots}", "study.yaml:3: cluster.memory: must be a size"),
    ],
    ids=lambda value: value[-40:],
)
def test_error_names_file_line_key_and_cause(tmp_path, text, message):
    assert refusal(tmp_path, text, FILES)[: len(message)] == message


def test_mistakes_in_several_blocks_are_listed_together_in_order(tmp_path):
    lines = refusal(tmp_path, MINIMAL + "cluster: {workers: 0}\nstop: {max_evals: many}").splitlines()
    assert [line.split(": ")[:2] for line in lines] == [
        ["study.yaml:3", "cluster.workers"],
        ["study.yaml:4", "stop.max_evals"],
    ]


def test_settings_arrive(tmp_path):
    blocks = """
stop: {max_evals: 1e3, max_time: 2 days, target: -1.5, tolerance: 0}
method: {preset: paper-v2, seed: 010, schedule: Rounds, restarts: 2, kernel: cubic, anisotropic: no, q_max: 50}
cluster:
  kind: SLURM
  workers: 8
  memory: 4GB
  walltime: 12:00:00
  account: 00123
  prologue: module load x
  dashboard: true
  partition:
"""
    study = load(tmp_path, MINIMAL + blocks)
    assert tuple(study.stop.model_dump().values()) == (1000, 172800, -1.5, 0, 0)
    method = study.method
    assert (method.preset, method.seed, method.schedule, method.restarts) == ("paper-v2", 10, "rounds", 2)
    assert method.options == {"kernel": "cubic", "anisotropic": False, "q_max": 50}
    slurm = {"memory": "4GB", "walltime": 43200, "account": "00123", "prologue": ["module load x"]}
    assert dict(study.cluster) == dict(ClusterBlock(), kind="slurm", workers=8, dashboard="127.0.0.1:8787", **slurm)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("1.5s", 1.5), ("500ms", 0.5), ("10 min", 600), ("1h30m", 5400), ("0:01:30", 90), ("1-12", 129600)],
)
def test_durations(tmp_path, text, seconds):
    assert load(tmp_path, f"{BLOCK}timeout: {text}").simulator.timeout == seconds


@pytest.mark.slow
def test_damaged_study_is_loaded_or_refused_but_never_crashes(tmp_path):
    folder = ROOT / "configs/diode"
    files = {name: (folder / name).read_bytes() for name in ("diode.cir.tmpl", "iv.tsv")}
    text = "".join(line.partition("#")[0].rstrip() + "\n" for line in (folder / "study.yaml").read_text().splitlines())
    pieces = [*"{}[]:,'\"*&!-~\t\n\\()?|>", "{}", "[]", ": ", "null", "1e999", "0", "-1", "<<: ", "x" * 300, ""]
    rng, refused = random.Random(0), 0
    for _ in range(400):
        at = rng.randrange(len(text))
        try:
            load(tmp_path, (text[:at] + rng.choice(pieces) + text[at + rng.randrange(8) :]).encode(), files)
        except StudyError as error:
            assert str(error).startswith(str(tmp_path))
            refused += 1
    assert 200 < refused < 400


def test_loading_imports_neither_scipy_nor_dask():
    script = (
        "import sys; from rsdist.study import load_study; load_study('configs/diode/study.yaml'); print(*sys.modules)"
    )
    modules = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, check=True).stdout.split()
    assert not {b"scipy", b"dask"} & set(modules)
