"""`rsdist status`."""

import json

from rsdist.cli.common import Json, StoreOption, StudyFile, open_view, show


def status(study_file: StudyFile, store: StoreOption = None, as_json: Json = False) -> None:
    """Show the state of a live or ended run.

    It only reads the store, so it is safe beside a run, from another terminal or another node.
    """
    from rsdist.cli.display import summary
    from rsdist.controller.status import State
    from rsdist.report.wording import search_advice, view_headline

    view = open_view(study_file, store)
    now = view.status
    if as_json:
        show(json.dumps(now.to_json()))
        return
    lines = [view_headline(view)]
    if now.evaluations or view.store.contents.sessions:
        lines.append(summary.tally(now, view))
    if now.state is State.RUNNING:
        lines += summary.activity(now)
    if now.evaluations:
        lines += summary.result(view.study, now, view)
    advice = search_advice(now)
    show(*lines, *summary.paragraphs([*now.warnings, advice]))
