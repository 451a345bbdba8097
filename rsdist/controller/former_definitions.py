"""Runs that `--keep-results` has kept, though the simulator is now given other values than they were made with."""

import re
from collections.abc import Iterator
from dataclasses import replace

from rsdist.numerals import SIGNED_NUMBER, to_float
from rsdist.problem.cases import unqualified
from rsdist.simulator.fingerprint import digest
from rsdist.simulator.outcome import RunWarning, WarningKind
from rsdist.store.records import MadeBy, Run
from rsdist.study.model import Study


def with_former_definitions(study: Study, runs: list[Run]) -> Iterator[Run]:
    """The runs, each with the values of the definitions that have changed since it was made, and a warning."""
    present = study.simulator.templates.definitions
    for run in runs:
        made_by = run.made_by if run.origin != "import" and run.outcome.failure is None else None
        prints = made_by.fingerprint if made_by else {}
        changed = [name for name, text in present.items() if prints.get(f"define {name}") not in (None, digest(text))]
        yield _as_made(study, run, made_by, changed) if made_by and changed else run


def _as_made(study: Study, run: Run, made_by: MadeBy, changed: list[str]) -> Run:
    texts = {name: made_by.definitions.get(name, "") for name in changed}
    numbers = {name: to_float(text) for name, text in texts.items() if re.fullmatch(SIGNED_NUMBER, text)}
    affected = study.placeholders.definitions_using(changed)
    made_with = {name: numbers.get(name) for name in study.goal.definitions if unqualified(name) in affected}
    former = ", ".join(f"{name} = {text}" if text else f"another {name}" for name, text in texts.items())
    cure = "if that changes the results, start again with --fresh"
    warning = RunWarning(WarningKind.OTHER_DEFINITION, f"it was made by an earlier simulator, with {former}; {cure}")
    return replace(run, outcome=replace(run.outcome, made_with=made_with, warnings=(*run.outcome.warnings, warning)))
