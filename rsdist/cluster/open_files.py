"""The limit on open files, of which the scheduler needs a few for each worker."""

import resource
from collections.abc import Callable

_FILES_PER_WORKER = 4  # its stream, its heartbeats, the fetching of a result, and a file in its run's directory
_OTHER_FILES = 128


def make_room_for(workers: int, notify: Callable[[str], None]) -> int | None:
    """Raise this process's limit as far as the workers need. If that is not allowed, return how many of them fit.

    It is raised no further than that, since jobs and simulators inherit it.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = _OTHER_FILES + _FILES_PER_WORKER * workers
    if soft == resource.RLIM_INFINITY or needed <= soft:
        return None
    allowed = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
    resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    if allowed == needed:
        return None
    fitting = max(1, (allowed - _OTHER_FILES) // _FILES_PER_WORKER)
    notify(
        f"using {fitting} of the {workers} workers: they need {needed} open files, and the hard limit "
        f"(`ulimit -Hn`) is {hard}. A compute node often allows more, so try `rsdist submit`"
    )
    return fitting
