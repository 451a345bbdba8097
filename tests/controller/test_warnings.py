from dataclasses import replace

from rsdist.controller.evaluations import Evaluations
from rsdist.controller.warnings import WarningLog, warnings_about
from rsdist.simulator.outcome import Outcome, RunWarning, WarningKind
from rsdist.store.records import Run
from tests.commands import study_of


def test_each_cause_is_logged_once_and_summed_up_with_those_of_the_best_run_first(tmp_path):
    study = replace(study_of(tmp_path, {"x": "start: 1"}, "minimize: f"), warnings=("odd data",))
    evaluations, log = Evaluations(study.problem), WarningLog()
    logged = log.news(evaluations)
    kinds = [[], [WarningKind.LEFT_RUNNING], [WarningKind.LEFT_RUNNING, WarningKind.MORE_ROWS], [WarningKind.MORE_ROWS]]
    for number, own in enumerate(kinds, 1):
        warnings = tuple(RunWarning(kind, f"{kind} {number}") for kind in own)
        run = Run(number, {"x": number}, Outcome({"f": -number}, warnings=warnings))
        logged += log.news(evaluations, evaluations.add(run))
    assert [doubt.text.split(": ")[-1] for doubt in logged] == ["odd data", "left running 2", "more rows 3"]
    assert list(map(str, warnings_about(evaluations))) == [
        "WARNING, the best run may be wrong: in 2 of 4 runs, such as the best, run 0004: more rows 4",
        "Warning: odd data",
        "Warning: in 2 of 4 runs, such as run 0002: left running 2",
    ]
