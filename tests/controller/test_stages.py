"""Stages run once for the whole store, by the simulator's own ledger."""

import json
import os
import random
from collections import Counter
from contextlib import closing

import pytest

import rsdist
from rsdist.errors import RsdistError, StudyError
from rsdist.simulator.inputs.inheritance import inherit
from rsdist.store.store import StoreReader
from tests.chaos import chaotic_study, stage_faults, torment
from tests.commands import call
from tests.studies import PARAMETERS, load, refusal

STUDY = """\
parameters:
  t: {start: 1, min: 0, max: 4}
  e: {start: 1, min: 0, max: 4}
cases: {light: {load: 1}, heavy: {load: 2}}
simulator:
  env: {LEDGER: '{{ study_dir }}/ledger'}
  stages:
    mesh: {command: sh mesh.sh, templates: [mesh.sh.tmpl]}
    solve: {command: 'echo solve $(cat grid) {{ e }} {{ load }} | tee -a $LEDGER > field; echo spoilt > grid'}
    post: {command: sh post.sh, files: [post.sh]}
outputs: {f: {after: f =}, cells: {after: cells =}}
minimize: mean(cases(f))
cluster: {workers: 4}
stop: {max_evals: 5}
"""
MESH = "echo mesh {{ t }} >> $LEDGER; echo {{ t }} > grid; printf 'cells = 7'\n"
POST = "echo post $(cat field) >> $LEDGER; awk '{ print \"f =\", ($2 - 2)^2 + $4 * ($3 - 3)^2 }' field\n"


class Bench:
    def __init__(self, folder, dask_client):
        self.folder, self.client, self.path = folder, dask_client, folder / "study.yaml"
        self.write()

    def write(self, study=STUDY, mesh=MESH, post=POST):
        load(self.folder, study, {"mesh.sh.tmpl": mesh, "post.sh": post})

    def run(self, **arguments):
        return rsdist.run_study(self.path, client=self.client, **arguments)

    @property
    def ledger(self):
        return (self.folder / "ledger").read_text().splitlines()

    @property
    def counts(self):
        return Counter(line.split()[0] for line in self.ledger)

    @property
    def contents(self):
        return StoreReader(self.folder / "study.rsdist").contents

    def kept(self, folder):
        return sorted(os.listdir(self.folder / "study.rsdist" / folder))


@pytest.fixture
def bench(tmp_path, client):
    return Bench(tmp_path, client)


def test_no_stage_runs_twice_across_cases_points_workers_and_resumes(bench):
    assert "stage mesh 0002 took" in call("check", bench.path).out
    bench.run(max_evals=3)
    result = bench.run()
    runs = bench.contents.runs.values()
    assert len(set(bench.ledger)) == len(bench.ledger)
    assert (
        bench.counts == result.stages == {"mesh": len({run.parameters["t"] for run in runs}), "solve": 10, "post": 10}
    )
    assert result.to_json()["stages"]["solve"] == {"runs": 10} and result.simulations == 10
    for run in runs:  # no stage saw what another had spoilt, and an output may come from any of them
        t, e, load = *run.parameters.values(), run.case_values["load"]
        assert run.outcome.outputs == {"f": pytest.approx((t - 2) ** 2 + load * (e - 3) ** 2, rel=1e-5), "cells": 7}


@pytest.mark.slow
def test_an_edited_last_stage_runs_again_without_the_solver_and_may_be_taken_back(bench):
    first, before = bench.run(), bench.counts
    bench.write(post=POST.replace("($2 - 2)", "100 + ($2 - 2)"))
    assert bench.run(max_evals=2).evaluations == 2  # cut short, and finished by the next run
    edited = bench.run()
    assert bench.counts == before + Counter(post=10)
    assert (edited.evaluations, edited.best.objective) == (5, pytest.approx(first.best.objective + 100, rel=1e-5))
    bench.write()
    assert bench.run().best.objective == first.best.objective and bench.counts == before + Counter(post=10)


@pytest.mark.slow
def test_an_edited_earlier_stage_is_asked_about_and_those_before_it_are_kept(bench):
    bench.run(max_evals=1)
    bench.write(STUDY.replace("spoilt", "spoiled"))
    with pytest.raises(StudyError, match="stage solve: command changed"):
        bench.run()
    bench.run(max_evals=1, fresh=True)
    assert bench.counts == {"mesh": 1, "solve": 4, "post": 4}


@pytest.mark.slow
@pytest.mark.parametrize(("seeded", "counts"), [("{{ load }} {{ seed }}", (1, 8)), ("{{ load }}", (4, 8))])
def test_replicates_and_confirmations_repeat_from_the_seed_or_else_from_the_start(bench, seeded, counts):
    bench.write(
        STUDY.replace("{{ load }}", seeded).replace("max_evals: 5", "max_evals: 1, confirm: 1") + "replicates: 2"
    )
    assert bench.run().confirmation.repeats == 1
    assert (bench.counts["mesh"], bench.counts["solve"]) == counts


def test_a_failed_stage_fails_each_simulation_that_needs_it_by_name_and_runs_again_once_mended(bench):
    bench.write(mesh=f"{MESH}test -e $LEDGER.mended || {{ echo no licence >&2; exit 3; }}")
    with pytest.raises(RsdistError, match=r"(?s)in stage mesh: exit code 3.*stages/mesh-\d+.*no licence"):
        bench.run(workers=1)
    assert bench.counts.keys() == {"mesh"}
    (bench.folder / "ledger.mended").touch()
    assert bench.run(max_evals=1).failed == 0


@pytest.mark.slow
def test_a_raised_timeout_of_a_stage_sets_its_failures_aside(bench):
    study, mesh = STUDY.replace("max_evals: 5", "max_evals: 3"), f"{MESH}test {{{{ t }}}} = 1.0 || sleep 3"
    bench.write(study.replace("mesh.sh,", "mesh.sh, timeout: 2,"), mesh)
    assert bench.run().failed > 0
    bench.write(study, mesh)
    assert bench.run().failed == 0


@pytest.mark.slow
def test_keep_removes_the_stages_that_no_kept_run_needs(bench):
    bench.write(STUDY.replace("  stages:", "  keep: best\n  stages:"))
    best = bench.run().best
    assert [name.partition("-")[0] for name in bench.kept("stages")] == ["mesh", "solve", "solve"]
    assert len(bench.kept("runs")) == len(best.directories) == 2


@pytest.mark.parametrize("has_ended", [True, False])
def test_a_stage_that_the_journal_lacks_is_used_only_if_it_had_ended(bench, has_ended):
    bench.run(max_evals=1)
    store = bench.folder / "study.rsdist"
    journal = next(store.glob("journal*"))
    records = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(line for line in records if json.loads(line)["type"] == "simulator"))
    for folder in [*store.glob("runs/*"), *store.glob("stages/solve-*")]:
        os.rename(folder, bench.folder / folder.name)
    for name in () if has_ended else ("rsdist.result.json", "rsdist.process.json", "rsdist.exit", "grid"):
        (next(store.glob("stages/mesh-*")) / name).unlink(missing_ok=True)
    assert bench.run(max_evals=1).best.objective == 7
    assert bench.counts["mesh"] == (1 if has_ended else 2)


@pytest.mark.slow
def test_after_kills_at_random_moments_no_stage_is_half_made_or_made_twice(tmp_path):
    with closing(chaotic_study(tmp_path, seed=0, size=2, has_cases=True, has_stages=True)) as witness:
        witness.edit(stop={"max_evals": 8})
        command, kills = torment(witness, random.Random(0), most_kills=10, controller_share=0.6)
    result = command.json
    assert (result["evaluations"], result["failed"], result["simulations"]) == (8, 0, len(witness.finished()))
    assert (witness.lost_results(), witness.repeats(), stage_faults(witness)) == ([], [], (0, 0)) and kills.total()


LAYERS = """\
parameters:
  n: {min: 1, max: 2, integer: true, start: 1}
  t: {size: 2, values: [2, 4, 6]}
simulator:
  command: echo {{ t[:n] }} | tee -a {{ study_dir }}/ledger | awk '{ print ($1 - 2)^2 + ($2 - 6)^2 }'
  keep: best
minimize: value - t[1] / 100
cluster: {workers: 3}
"""


def test_two_points_with_the_same_input_are_one_simulation(bench):
    bench.write(LAYERS + "method: {search: global}\n")
    result = bench.run()
    assert (result.evaluations, result.simulations, len(set(bench.ledger)), len(bench.ledger)) == (18, 12, 12, 12)
    assert result.best.parameters == {"n": 2, "t[0]": 2, "t[1]": 6} and result.best.directory.is_dir()
    assert "18 points of a budget of 800, from 12 simulations" in call("status", bench.path).out


def test_check_says_what_each_stage_depends_on(bench):
    out = " ".join(call("check", bench.path, "--no-run").out.split())
    assert "mesh depends on t; shared by all cases, and by points that differ only in e" in out
    assert "solve depends on t, e, load; runs for every simulation" in out


def test_a_copy_has_no_link_into_the_stage_that_it_came_from(tmp_path):
    source, copy = tmp_path / "stages" / "mesh", tmp_path / "runs" / "1"
    for folder in (source / "sub", copy):
        folder.mkdir(parents=True)
    (source / "grid").write_text("whole")
    (tmp_path / "library").write_text("large")
    (source / "sub" / "absolute").symlink_to(source / "grid")
    (source / "outside").symlink_to("../../library")
    inherit(source, copy)
    (copy / "sub" / "absolute").write_text("changed")
    assert [each.read_text() for each in (source / "grid", copy / "grid", copy / "outside")] == [
        "whole",
        "changed",
        "large",
    ]


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        ("{command: a, stages: {b: {command: b}}}", "simulator.stages: cannot be given together with command"),
        ("{stages: {mesh: {timeout: 5}}}", "simulator.stages.mesh: command is missing"),
        (
            "{stages: {mesh: {command: a, retries: 1}}}",
            "stages.mesh.retries: unknown key here; it belongs under simulator",
        ),
        ("{stages: {a/b: {command: a}}}", "'a/b' cannot name a folder"),
        ("{stages: {a: {command: 'echo {{ y }}'}}}", "simulator.stages.a.command: unknown placeholder"),
        ("{stages: {a: {command: a, files: [none]}}}", "simulator.stages.a.files.none: there is no none"),
        ("{wait: {file: done}, stages: {a: {command: a}}}", "put it under its own stage"),
        (
            "{stages: {a: {command: a, links: [lib]}, b: {command: b, files: {lib/x: lib/x}}}}",
            "simulator.stages.b.files.lib/x: lib is already given under links",
        ),
    ],
)
def test_bad_stages_are_refused_with_their_place(tmp_path, simulator, message):
    assert message in refusal(tmp_path, f"{PARAMETERS}simulator: {simulator}\nminimize: x\n", {"lib/x": ""})
