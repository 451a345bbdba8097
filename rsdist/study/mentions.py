"""The names that a study uses, found before its expressions are parsed. They tell which columns of a table matter."""

import re
from collections.abc import Iterator
from contextlib import suppress

from rsdist.problem.functions import FUNCTIONS
from rsdist.problem.parser import CONSTANTS, QUOTED
from rsdist.simulator.inputs.template import PATH_NAMES
from rsdist.study.case_folder import templates_in_folder
from rsdist.study.document import Document
from rsdist.study.schema import StudyBlock
from rsdist.text_files import locate, lossless_codec

_BUILT_IN = {*PATH_NAMES, *CONSTANTS, "case", "run", "seed", "nearest_run", "if", "else", "and", "or", "not", "within"}
_MOST_BYTES = 1 << 26  # of a template


def mentioned_names(document: Document, study: StudyBlock) -> set[str]:
    """Every name in an expression or a placeholder, but for those of functions."""
    formulas = [*study.define.values(), *study.constraints]
    formulas += [*(study.minimize or ()), *(study.maximize or ()), *(study.least_squares or ())]
    formulas += [
        each for text in _texts_with_placeholders(document, study) for each in re.findall(r"\{\{([^{}\n]*)\}\}", text)
    ]
    bare = (re.sub(rf"{QUOTED}|:[^\]]*$", "", formula) for formula in formulas)
    found = (match for formula in bare for match in re.finditer(r"(?<!\w)(?<!\d\.)([^\W\d]\w*+)(\s*\(|\.)?", formula))
    return {
        match[1]
        for match in found
        if not match[2] or (match[2] != "." and match[1] not in {*FUNCTIONS, "cases", "replicates"})
    }


def own_names(study: StudyBlock) -> set[str]:
    """Those that have a meaning without a table of cases."""
    of_fidelities = {name for each in (study.fidelities or {}).values() for name in each.values}
    return {*of_fidelities, *study.parameters, *study.define, *(study.outputs or ["value"]), *study.data, *_BUILT_IN}


def _texts_with_placeholders(document: Document, study: StudyBlock) -> Iterator[str]:
    yield from (str(each.model_dump()) for each in study.data.values())
    templates = []
    for place, block in study.simulator.parts:
        yield from (*block.command, *block.env.values())
        templates += [*templates_in_folder(document, place, block).values(), *block.templates.values()]
    for written in templates:
        # A fault of the file is reported when it is read as a template.
        with suppress(ValueError, OSError):
            if (path := locate(document.path.parent, written)).is_file() and path.stat().st_size <= _MOST_BYTES:
                content = path.read_bytes()
                yield content.decode(*lossless_codec(content, b"{{"))
