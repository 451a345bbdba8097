"""From a path to a checked Study."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from rsdist.errors import StudyError, did_you_mean
from rsdist.method.settings import InvalidSetting
from rsdist.parameter_values import entry_names
from rsdist.problem.cases import Cases
from rsdist.problem.fidelities import Fidelity
from rsdist.problem.kinds import Parameter
from rsdist.problem.lookups import columns_in
from rsdist.study.cases_block import read_cases
from rsdist.study.data_block import with_time_zones
from rsdist.study.document import Document, Key, read_document
from rsdist.study.fidelities_block import check_that_they_differ, read_fidelities
from rsdist.study.goal_block import make_goal
from rsdist.study.model import Study
from rsdist.study.names import Names
from rsdist.study.parameter_block import make_parameters, with_columns
from rsdist.study.placeholders import SEED, Placeholders
from rsdist.study.schema import StopBlock, StudyBlock
from rsdist.study.simulator_block import make_simulator
from rsdist.study.stage_block import read_stages
from rsdist.study.values import shown
from rsdist.study.widths import fixed_widths

PathLike = str | os.PathLike[str]

_ERRORS_SHOWN = 10


def load_study(
    path: PathLike,
    store: PathLike | None = None,
    *,
    workers: int | None = None,
    max_evals: int | None = None,
    is_sample: bool = False,
) -> Study:
    """Read and check a study. StudyError gives the file, the line, the key and the cause.

    The other arguments, where they are given, take the place of the study's own settings. A sample has no stop
    but `max_evals`.
    """
    for name, value in (("workers", workers), ("max_evals", max_evals)):
        if value is not None and value < 1:
            raise StudyError(f"{name} must be at least 1 (it is {value})")
    path = Path(path)
    if os.path.isdir(path):
        studies = sorted(each for each in path.glob("*.y*ml") if each.is_file())
        raise StudyError(f"{path}: is a folder; name the study's file" + (f", as in {studies[0]}" if studies else ""))
    document = read_document(path)
    block = _validated(document)
    # It is read once for each fidelity, whose values are constants in its expressions.
    fidelities: Sequence[Fidelity | None] = read_fidelities(document, block)
    fidelities = fidelities or [None]
    settings = store, workers, max_evals, is_sample
    *cheaper, study = (_at(each, document, block, *settings) for each in fidelities)
    check_that_they_differ(document, [each.fidelity for each in (*cheaper, study) if each.fidelity])
    return replace(study, cheaper=tuple(cheaper))


def _at(
    fidelity: Fidelity | None,
    document: Document,
    block: StudyBlock,
    store: PathLike | None,
    workers: int | None,
    max_evals: int | None,
    is_sample: bool,
) -> Study:
    path = document.path
    names = Names(document, block, read_cases(document, block), fidelity)
    keys = {entry: name for name, each in block.parameters.items() for entry in entry_names(name, each.size)}
    placeholders = Placeholders(names, block.parameters)
    stages = read_stages(document, block, placeholders)
    templates = [each.templates for each in stages]
    parameters = make_parameters(document, block, names.catalogues, templates[0].writable_values)
    seed = block.method.seed if placeholders.uses(SEED) else None
    cases = Cases(tuple(map(placeholders.with_inputs, names.cases)), block.replicates, seed)
    widths = fixed_widths(document, parameters, templates, placeholders, cases)
    simulator = make_simulator(document, block, stages, widths, names)
    goal = make_goal(document, block, names, parameters, simulator.outputs)
    if is_sample or block.method.search == "global":
        _require_bounds(document, parameters, keys, "a sample" if is_sample else "a global search")
    elif len(goal.senses) > 1:
        _require_bounds(document, parameters, keys, "the search for the front of several objectives")
    parameters = with_columns(parameters, names.catalogues, columns_in(goal.expressions), placeholders.columns)
    simulator = with_time_zones(document, simulator)
    cases = replace(cases, kept_apart=goal.replicated)
    used = goal.names.union(placeholders.names, *(each.names for each in goal.forecasts.values()))
    for name in (entry for entry in keys if entry not in used):
        cause = f"is used nowhere; put {{{{ {name} }}}} in a template or the command"
        raise document.error(("parameters", keys[name]), cause if name == keys[name] else f"{name} {cause}")
    stop = StopBlock() if is_sample else block.stop
    return Study(
        path=path,
        store=path.with_suffix(".rsdist") if store is None else Path(store),
        parameters=parameters,
        cases=cases,
        placeholders=placeholders,
        simulator=simulator,
        goal=goal,
        stop=stop.model_copy(update={"max_evals": max_evals or block.stop.max_evals}),
        method=block.method,
        cluster=block.cluster.model_copy(update={"workers": workers or block.cluster.workers}),
        sources=tuple(dict.fromkeys((path, *document.sources))),
        warnings=tuple(dict.fromkeys(document.warnings)),
        is_sample=is_sample,
        fidelity=fidelity and replace(fidelity, inputs=placeholders.inputs_of_fidelity()),
    )


def _require_bounds(document: Document, parameters: Sequence[Parameter], keys: Mapping[str, str], user: str) -> None:
    for each in parameters:
        if missing := [key for key, bound in (("min", each.low), ("max", each.high)) if not math.isfinite(bound)]:
            cause = f"{user} needs a box, so give it a {' and a '.join(missing)}, or fix it"
            raise document.error(("parameters", keys[each.name]), cause)


def _validated(document: Document) -> StudyBlock:
    if document.data is None:
        raise document.error((), "the study is empty; `rsdist init` writes one to start from")
    try:
        return StudyBlock.model_validate(document.data)
    except ValidationError as error:
        faults = sorted(map(_explained, error.errors()), key=lambda fault: document.line(fault[0]))
    raise StudyError("\n".join(str(document.error(*fault)) for fault in faults[:_ERRORS_SHOWN]))


def _explained(error: Any) -> tuple[Key, str]:
    """One of pydantic's errors, as a key and a cause in the study's own words."""
    key: Key = error["loc"]
    cause, given = error.get("ctx", {}).get("error"), error["input"]
    if isinstance(cause, InvalidSetting):
        return (*key, cause.name), cause.cause
    if error["type"] == "missing":
        return key[:-1], f"{key[-1]} is missing"
    if error["type"] == "literal_error":
        expected = error["ctx"]["expected"]
        cure = did_you_mean(str(given), re.findall("[a-z]+", expected))
        return key, f"must be {expected} (it is {shown(given)}){cure}"
    wanted = {"dict_type": "a mapping, as in {name: ...}", "list_type": "a list", "string_type": "text"}
    if error["type"] in wanted:
        return key, f"must be {wanted[error['type']]} (it is {shown(given)})"
    return key, str(cause or error["msg"])
