"""Which expressions a study minimizes or maximizes, and what a study with several of them may not ask for."""

from typing import NamedTuple

from rsdist.method.settings import MAX_OBJECTIVES
from rsdist.problem.goal import Sense
from rsdist.study.document import Document, Key
from rsdist.study.schema import StudyBlock


class WrittenTerm(NamedTuple):
    """An objective or a residual, as the study has it."""

    key: Key
    sense: Sense
    text: str


def written_terms(document: Document, study: StudyBlock, first_output: str) -> list[WrittenTerm]:
    """The residuals, or else the objectives in the order in which they are written."""
    if study.least_squares is not None:
        if not study.least_squares:
            raise document.error(("least_squares",), "needs at least one residual")
        texts = enumerate(study.least_squares)
        return [WrittenTerm(("least_squares", index), "least_squares", text) for index, text in texts]
    terms = []
    for sense in (key for key in document.data if key in ("minimize", "maximize")):
        is_list = isinstance(document.data[sense], list)
        for index, text in enumerate(getattr(study, sense) or ()):
            terms.append(WrittenTerm((sense, index) if is_list else (sense,), sense, text))
    if len(terms) > 1:
        _check_several(document, study, terms)
    if terms:
        return terms
    for key in ("maximize", "least_squares", "minimize"):
        if key in document.data:
            raise document.error((key,), "is empty; give an expression")
    if study.outputs:
        cure = f"add minimize, maximize or least_squares, as in `minimize: {first_output}`"
        raise document.error(("outputs",), f"the study has outputs but no objective; {cure}")
    return [WrittenTerm(("minimize",), "minimize", first_output)]


def _check_several(document: Document, study: StudyBlock, terms: list[WrittenTerm]) -> None:
    if len(terms) > MAX_OBJECTIVES:
        cause = f"the study has {len(terms)} objectives, and the limit is {MAX_OBJECTIVES}"
        raise document.error(terms[MAX_OBJECTIVES].key, f"{cause}; make the others constraints, or add some up")
    texts = [term.text.replace(" ", "") for term in terms]
    for index, term in enumerate(terms):
        if texts[index] in texts[:index]:
            raise document.error(term.key, f"{term.text} is an objective already; give each one once")
    if study.stop.target is not None:
        cure = f"leave it out. To narrow the front, put a constraint on {terms[0].text}"
        raise document.error(("stop", "target"), f"is for one objective, and the study has {len(terms)}; {cure}")
    if study.method.search == "local" and "search" in study.method.model_fields_set:
        cure = "leave it out, or keep one objective and make the others constraints"
        raise document.error(
            ("method", "search"), f"a local search cannot find the front of several objectives; {cure}"
        )
    if study.method.restarts:
        cause = "is for a local search; the search for a front covers the whole box, so leave it out"
        raise document.error(("method", "restarts"), cause)
