"""From a path to a checked Study."""

import os
import re
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from rsdist.errors import StudyError, did_you_mean
from rsdist.method.settings import MAX_VARIABLES, InvalidSetting
from rsdist.problem.parameters import Parameter
from rsdist.simulator.inputs.formats import WritableValues
from rsdist.simulator.inputs.template import PATH_NAMES
from rsdist.study.data_block import with_time_zones
from rsdist.study.document import Document, Key, read_document
from rsdist.study.goal_block import make_goal
from rsdist.study.model import Study
from rsdist.study.parameter_block import make_parameter
from rsdist.study.schema import StudyBlock
from rsdist.study.simulator_block import make_simulator, read_templates
from rsdist.study.values import shown
from rsdist.study.widths import fixed_widths

PathLike = str | os.PathLike[str]

_ERRORS_SHOWN = 10


def load_study(
    path: PathLike, store: PathLike | None = None, *, workers: int | None = None, max_evals: int | None = None
) -> Study:
    """Read and check a study. StudyError gives the file, the line, the key and the cause.

    The other arguments, where they are given, take the place of the study's own settings.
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
    _check_names(document, block)
    templates = read_templates(document, block)
    grids = templates.writable_values
    parameters = _parameters(document, block, grids)
    simulator = make_simulator(document, block, templates, fixed_widths(document, parameters, templates))
    goal = make_goal(document, block, parameters, simulator.outputs)
    simulator = with_time_zones(document, simulator)
    for name in block.parameters:
        if name not in grids and name not in goal.names:
            raise document.error(
                ("parameters", name), f"is used nowhere; put {{{{ {name} }}}} in a template or the command"
            )
    stop = block.stop.model_copy(update={"max_evals": max_evals or block.stop.max_evals})
    cluster = block.cluster.model_copy(update={"workers": workers or block.cluster.workers})
    store = path.with_suffix(".rsdist") if store is None else Path(store)
    sources, warnings = (path, *document.sources), tuple(document.warnings)
    return Study(path, store, parameters, simulator, goal, stop, block.method, cluster, sources, warnings)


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


def _check_names(document: Document, block: StudyBlock) -> None:
    taken = dict.fromkeys(PATH_NAMES, "a placeholder of rsdist's own")
    for section, kind in (("parameters", "a parameter"), ("outputs", "an output"), ("data", "data")):
        for name in getattr(block, section):
            if not re.fullmatch(r"[^\W\d]\w*", name):
                raise document.error((section, name), "a name has letters, digits and _, and starts with no digit")
            if name in taken:
                raise document.error((section, name), f"this is already the name of {taken[name]}")
            taken[name] = kind


def _parameters(document: Document, block: StudyBlock, grids: dict[str, WritableValues]) -> tuple[Parameter, ...]:
    parameters = []
    for name, each in block.parameters.items():
        with document.blaming("parameters", name):
            parameters.append(make_parameter(name, each, grids.get(name, WritableValues())))
    free = sum(not parameter.fixed for parameter in parameters)
    if not free:
        raise document.error(("parameters",), "none is free, so there is nothing to optimize")
    if free > MAX_VARIABLES:
        cause = f"{free} are free, and the method handles at most {MAX_VARIABLES}; fix those that matter least"
        raise document.error(("parameters",), cause)
    return tuple(parameters)
