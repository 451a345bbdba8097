"""What the commands share that add runs to a study whose search has ended."""

from dataclasses import replace

from rsdist.controller.status import State, StudyEnd
from rsdist.controller.view import View
from rsdist.errors import RsdistError
from rsdist.study.model import Study


def ending_of(view: View) -> StudyEnd:
    """How the search ended, which is how the new session ends too."""
    status = view.status
    if status.state in (State.RUNNING, State.FAILED):
        raise RsdistError(f"this needs more runs, and the study's state is {status.state}; let `rsdist run` end first")
    return StudyEnd(status.state, status.reason, is_used_up=status.is_used_up)


def with_room_for(view: View, points: int, workers: int | None) -> Study:
    """The study with a budget for so many more points, and with no limit on its time."""
    study = view.study
    stop = study.stop.model_copy(update={"max_evals": view.evaluations.count + points, "max_time": None})
    return replace(
        study, stop=stop, cluster=study.cluster.model_copy(update={"workers": workers or study.cluster.workers})
    )
