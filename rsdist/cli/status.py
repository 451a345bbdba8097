"""`rsdist status`."""

from rsdist.cli.common import Json, StoreOption, StudyFile, open_view


def status(study_file: StudyFile, store: StoreOption = None, as_json: Json = False) -> None:
    """Show the state of a live or ended run.

    It only reads the store, so it is safe beside a run, from another terminal or another node.
    """
    from rsdist.cli.display.summary import print_status

    print_status(open_view(study_file, store), as_json)
