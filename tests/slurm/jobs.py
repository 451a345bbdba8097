"""For tests in which the controller is a job."""

import re

from rsdist.controller.view import view_study
from rsdist.study import load_study
from tests.harness import until


def submit(witness, *options):
    result = witness.start(*options, command="submit").wait()
    assert result.code == 0, result.stderr
    return re.search(r"Submitted batch job (\d+)", result.stdout)[1]


def final_state(slurm, job):
    until(lambda: not slurm.jobs(), 400)
    return slurm.show(job)


def assert_finished(witness, evaluations):
    status = view_study(load_study(witness.path)).status
    assert (status.state, status.evaluations, status.failed) == ("budget", evaluations, 0), status.reason
    assert len(witness.simulations()) == evaluations
