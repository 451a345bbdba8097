"""The limit on open files, of which the scheduler needs a few for each worker."""

import math
import resource
from collections.abc import Callable

from rsdist.cluster.dask_internals import FETCHING_CONNECTIONS

_AMPLE_FILES_PER_WORKER = 4
# Its connection, and a margin for the workers that are being replaced. Heartbeats need one more.
_FEWEST_FILES_PER_WORKER = 1.25
_OTHER_FILES = 112 + FETCHING_CONNECTIONS


def make_room_for(workers: int, notify: Callable[[str], None], *, have_heartbeats: bool = False) -> int | None:
    """Raise this process's limit as far as the workers need. If that is not allowed, return how many of them fit.

    It is raised no further than is ample, since jobs and simulators inherit it.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    ample = _OTHER_FILES + _AMPLE_FILES_PER_WORKER * workers
    if soft == resource.RLIM_INFINITY or ample <= soft:
        return None
    allowed = ample if hard == resource.RLIM_INFINITY else min(ample, hard)
    resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    files_per_worker = _FEWEST_FILES_PER_WORKER + have_heartbeats
    fitting = max(1, int((allowed - _OTHER_FILES) / files_per_worker))
    if fitting >= workers:
        return None
    notify(
        f"using {fitting} of the {workers} workers: they need {_OTHER_FILES + math.ceil(files_per_worker * workers)} "
        f"open files, and the hard limit (`ulimit -Hn`) is {hard}. A compute node often allows more, so try "
        "`rsdist submit`"
    )
    return fitting
