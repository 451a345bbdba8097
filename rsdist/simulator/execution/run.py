"""One simulation in its directory: prepare, run, read, retry, and leave the result there."""

import json
import os
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from rsdist.errors import RsdistError
from rsdist.simulator.directory import (
    ABANDONED_FILE,
    COMMAND_FILE,
    RESULT_FILE,
    TRACE_FILE,
    has_appeared,
    set_try_aside,
)
from rsdist.simulator.execution.leftovers import Leftovers
from rsdist.simulator.execution.outage import Outage
from rsdist.simulator.execution.process import Lost, run_command
from rsdist.simulator.execution.shell import end_unguarded, recorded_end
from rsdist.simulator.execution.trace import SILENCE_SECONDS, Ending, Trace, read_trace, write_trace
from rsdist.simulator.inputs.files import LinkWatch
from rsdist.simulator.inputs.inheritance import flush_to_disk
from rsdist.simulator.inputs.template import Filling
from rsdist.simulator.model import Simulator
from rsdist.simulator.outcome import ENDED_BY_WATCH, READER, READING_FIELDS, FailureKind, Outcome
from rsdist.simulator.watching.monitor import Monitor, condemnation


def simulate(
    simulator: Simulator,
    values: Mapping[str, Filling],
    directory: Path,
    *,
    env: Mapping[str, str],
    given: Mapping[str, float | str] = {},
    after: Path | None = None,
    worker: str = "",
    cancelled: Callable[[], bool] = lambda: False,
    notify: Callable[[str], None] = lambda text: None,
) -> Outcome:
    """Run the simulator in `directory`, which exists. `given` has the parameters and the case's values,
    and `after` is the directory of the stage before.

    Raises Lost if it was ended from outside, and Unavailable if `retry_if` has put it off for too long.
    """
    _claim(directory)
    tries, outage = 1, Outage(simulator.retry_for, cancelled, notify)
    links = LinkWatch(simulator.inputs)
    while True:
        command = simulator.prepare(values, directory, after)
        (directory / COMMAND_FILE).write_bytes(os.fsencode(command) + b"\n")
        if cancelled():
            raise Lost("it was cancelled")
        monitor = Monitor(simulator.watch, directory, partial(simulator.files, directory, 0), given)
        must_end = partial(_either, cancelled, monitor.condemns)
        trace = run_command(simulator, command, directory, env=env, worker=worker, tries=tries, cancelled=must_end)
        unwatched = monitor.last_look() if trace.ending is Ending.EXITED else ()
        outcome = _outcome_of(simulator, directory, trace)
        if outcome is None:
            raise Lost("it was ended from outside")
        if trace.is_elsewhere and trace.ending is not Ending.EXITED:  # the job may still write here
            break
        if reason := simulator.reason_to_put_off(directory):
            outage.wait(reason, directory)
            set_try_aside(directory, None)
        elif _is_tried_again(simulator, outcome, tries):
            set_try_aside(directory, tries)
            tries += 1
        else:
            break
    unwatched = unwatched if outcome.failure is None and not simulator.is_intermediate else ()
    outcome = replace(outcome, warnings=outcome.warnings + unwatched + outage.warnings + links.warnings())
    if simulator.is_intermediate and outcome.failure is None:
        flush_to_disk(directory)
    _write_result(directory, outcome)
    return outcome


def recover(
    simulator: Simulator,
    directory: Path,
    give_up: Callable[[], bool] = lambda: False,
    given: Mapping[str, float | str] = {},
) -> Outcome | None:
    """The outcome of a run whose worker never reported, or None if it has none.

    Returns only when nothing runs in the directory any more, or ever will. Raises Lost if `give_up` says so first.
    """
    if outcome := _read_result(directory):
        return outcome
    _await_end(directory, give_up)
    (directory / ABANDONED_FILE).touch()
    trace = _await_end(directory, give_up)  # its worker may have started it just before the mark
    if outcome := _read_result(directory):
        return outcome
    if trace and _job_may_run_elsewhere(trace) and not condemnation(directory):
        trace = _await_job(simulator, directory, trace, give_up)
    elif trace and trace.guard.host_has_rebooted:
        return None  # after a power cut, the trace may have reached the disk where the output did not
    if trace is None:
        return None
    if trace.ending is Ending.EXITED and not condemnation(directory):  # its own monitor died with the worker
        Monitor(simulator.watch, directory, partial(simulator.files, directory, 0), given).last_look()
    outcome = _outcome_of(simulator, directory, trace)
    retry_was_due = outcome is not None and _is_tried_again(simulator, outcome, trace.tries)
    if simulator.is_intermediate:
        flush_to_disk(directory)
    return None if retry_was_due or simulator.reason_to_put_off(directory) else outcome


def is_running(directory: Path) -> bool:
    """Whether a command was started in the directory, and has not been seen to end."""
    trace = read_trace(directory)
    return trace is not None and (trace.ending is None or _job_may_run_elsewhere(trace))


def _either(first: Callable[[], bool], second: Callable[[], bool]) -> bool:
    return first() or second()


def _is_tried_again(simulator: Simulator, outcome: Outcome, tries: int) -> bool:
    return outcome.failure is not None and outcome.kind not in ENDED_BY_WATCH and tries <= simulator.retries


def _claim(directory: Path) -> None:
    """Make sure that no other worker runs in this directory."""
    try:
        (directory / TRACE_FILE).touch(exist_ok=False)
    except FileExistsError:
        # Dask hands a dead worker's task to another, while the first command may still be running.
        raise Lost("its worker was lost") from None
    except FileNotFoundError:
        raise RsdistError(
            f"the worker on {os.uname().nodename} cannot see {directory}; put the store on a shared file system"
        ) from None


def _outcome_of(simulator: Simulator, directory: Path, trace: Trace) -> Outcome | None:
    """None unless the command ended by itself, by its timeout or by a watch rule."""
    facts = Outcome(started=trace.started, ended=trace.ended, worker=trace.worker, tries=trace.tries)
    if trace.ending is not Ending.NO_SPACE and (why := condemnation(directory)):
        return replace(
            facts,
            failure=simulator.in_stage(why.failure),
            kind=why.kind,
            timeout=why.timeout,
            aborted_by=why.aborted_by,
        )
    if trace.ending is Ending.TIMED_OUT:
        reason = f"still running after the timeout of {trace.timeout:g} s"
        if trace.exit_code is None:
            reason += simulator.in_step(directory)
        if trace.exit_code is not None and simulator.wait:
            awaited = simulator.wait_file or Leftovers.read(directory) or "its processes"
            reason += f": the command had returned, and `wait` was waiting for {awaited}"
        return replace(facts, failure=simulator.in_stage(reason), kind=FailureKind.TIMEOUT, timeout=trace.timeout)
    if trace.ending is Ending.EXITED:
        return read_again(simulator, directory, replace(facts, exit_code=trace.exit_code))
    return None


def read_again(simulator: Simulator, directory: Path, outcome: Outcome) -> Outcome:
    """The outcome of a command that has exited, by the simulator's present output rules."""
    assert outcome.exit_code is not None
    reading = simulator.read(directory, outcome.exit_code)
    if reading.kind not in (FailureKind.OUTPUT, FailureKind.REQUIRE):  # those are about all the stages together
        reading = replace(reading, failure=simulator.in_stage(reading.failure))
    if simulator.is_intermediate:  # other output rules would change nothing
        return replace(outcome, failure=reading.failure, kind=reading.kind, warnings=reading.warnings)
    reading = replace(reading, rules=simulator.reading_fingerprint(), screened=True, reader=READER)
    return replace(outcome, **{name: getattr(reading, name) for name in READING_FIELDS})


def _await_end(directory: Path, give_up: Callable[[], bool]) -> Trace | None:
    """Wait until the command has ended or its guard is dead, and return its last trace."""
    last, last_change = None, time.monotonic()
    while (trace := read_trace(directory)) and trace.ending is None:
        if trace != last:
            last, last_change = trace, time.monotonic()
        if trace.guard.is_local and not trace.guard.is_alive():
            return end_unguarded(directory, trace) or read_trace(directory)
        if ended := recorded_end(directory, trace):
            return ended
        if not trace.guard.is_local and time.monotonic() > last_change + SILENCE_SECONDS:
            with suppress(OSError):
                write_trace(directory, replace(trace, ending=Ending.STOPPED))  # so that nobody waits for it again
            break
        if give_up():
            raise Lost("it had not ended yet")
        time.sleep(0.05 if trace.guard.is_local else 0.5)
    return trace


def _job_may_run_elsewhere(trace: Trace) -> bool:
    """Whether the command sent a job elsewhere, and we stopped waiting for it. Nothing has ended that job."""
    return trace.is_elsewhere and trace.ending in (None, Ending.STOPPED)


def _await_job(simulator: Simulator, directory: Path, trace: Trace, give_up: Callable[[], bool]) -> Trace | None:
    """Wait again for the file of a job elsewhere, but only until the timeout: the job may have been cancelled."""
    if not simulator.wait_file:
        return None
    marker, deadline = directory / simulator.wait_file, trace.started + (simulator.timeout or 0)
    while not has_appeared(marker):
        if time.time() > deadline:
            return None
        if give_up():
            raise Lost("it had not ended yet")
        time.sleep(0.2)
    return replace(trace, ending=Ending.EXITED, ended=max(marker.lstat().st_mtime, trace.started))


def _write_result(directory: Path, outcome: Outcome) -> None:
    with open(directory / RESULT_FILE, "w") as file:
        file.write(json.dumps(outcome.to_fields()) + "\n")
        file.flush()
        os.fsync(file.fileno())


def _read_result(directory: Path) -> Outcome | None:
    try:
        fields = json.loads((directory / RESULT_FILE).read_bytes())
    except (FileNotFoundError, ValueError):  # an object that was cut short is not JSON
        return None
    return Outcome.from_fields(fields)
