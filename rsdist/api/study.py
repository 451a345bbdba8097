"""Running a study: its YAML made into a problem, a store, a pool and a controller."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from rsdist.api.results import LazyAnalysis, StudyResult
from rsdist.cluster.batch_systems import batch_system
from rsdist.cluster.job_pool import JobPool
from rsdist.cluster.local import LocalPool
from rsdist.cluster.pool import Notify, Pool
from rsdist.cluster.shared_pool import SharedPool
from rsdist.controller.control import Control
from rsdist.controller.dispatch import Dispatcher
from rsdist.controller.evaluations import Evaluation, Evaluations, evaluate
from rsdist.controller.failures import fails_by_new_rules, stop_if_new_rules_fail
from rsdist.controller.keep import Keeper
from rsdist.controller.points import to_blame
from rsdist.controller.requests import Closing
from rsdist.controller.resume import open_store, usable_evaluations, usable_runs
from rsdist.controller.session import run_session
from rsdist.controller.simulations import Simulations
from rsdist.controller.status import LoggingObserver, Observer, State
from rsdist.errors import RsdistError
from rsdist.problem.cases import Cases
from rsdist.store.journal import JournalRecord
from rsdist.store.records import Simulation
from rsdist.store.store import Store
from rsdist.study.loader import PathLike, load_study
from rsdist.study.model import Study
from rsdist.tables.run_status import ImportedRun

if TYPE_CHECKING:
    from distributed import Client


def run_study(
    path: PathLike,
    *,
    workers: int | None = None,
    max_evals: int | None = None,
    store: PathLike | None = None,
    client: "Client | None" = None,
    keep_results: bool = False,
    fresh: bool = False,
) -> StudyResult:
    """Run or resume the study in a YAML file, as `rsdist run` does.

    Notices and warnings go to the logger "rsdist". A warning comes when it arises, and at the end with its counts.

    Parameters
    ----------
    path : path
        The study's file.
    workers : int, optional
        Simulations at once, in place of the study's `cluster.workers`.
    max_evals : int, optional
        The budget, in place of the study's `stop.max_evals`. It counts the points in the store too.
    store : path, optional
        The folder that keeps the results. Default: the study's file with the suffix .rsdist.
    client : distributed.Client, optional
        Its workers take the place of the study's cluster. It is left running.
    keep_results : bool, default False
        Go on with the stored results, although the simulator has changed.
    fresh : bool, default False
        Start again without the stored results. They are not deleted.

    Returns
    -------
    StudyResult
        How the study ended, and its best run.

    Raises
    ------
    StudyError
        If the study, or a file that it names, is wrong.
    RsdistError
        If the study cannot go on, as when its start point fails.

    Examples
    --------
    With the study that ``rsdist init example`` writes:

    >>> import rsdist
    >>> result = rsdist.run_study("example/study.yaml", max_evals=4)
    >>> print(result.state, result.evaluations)
    budget 4
    >>> rsdist.run_study("example/study.yaml", max_evals=6).reused
    4
    """
    study = load_study(path, store, workers=workers, max_evals=max_evals)
    return execute(study, client=client, keep_results=keep_results, fresh=fresh)


def execute(
    study: Study,
    *,
    observer: Observer | None = None,
    control: Control | None = None,
    closing: Closing | None = None,
    client: "Client | None" = None,
    keep_results: bool = False,
    fresh: bool = False,
) -> StudyResult:
    """Run a loaded study, for `run_study` and `rsdist run` alike. Raises RsdistError if it ends as failed."""
    from rsdist.analysis.slope_runs import slope_batch  # SciPy is slow to load, and `export` does without

    observer = observer or LoggingObserver()
    simulator = study.simulator
    pool = _pool(study, client)
    opened = open_store(study, observer.notice, keep_results=keep_results, fresh=fresh)
    # The pool is entered twice. It must be closed even if the store cannot be opened, and otherwise before the store's
    # lock is released, so that the next controller finds none of its jobs or keys.
    with pool, opened as store, pool:
        work = Simulations(study, store)
        dispatcher = Dispatcher(store, pool, work)
        pool.warm_up()
        engine = study.new_engine()
        evaluations = stored_evaluations(study, store, observer.notice)
        stop_if_new_rules_fail(store, evaluations.at(tuple(engine.start.tolist())))
        keeper = Keeper(evaluations, work.warm_starts, work.stages, keep_failed=simulator.keep == "failed")
        observers = [observer] if simulator.keep == "all" else [keeper, observer]
        control, closing, usable = control or Control(), closing or slope_batch(), partial(usable_runs, study)
        status, engine = run_session(engine, evaluations, store, dispatcher, observers, control, closing, usable)
    if status.state is State.FAILED:
        raise RsdistError(status.reason)
    return StudyResult(**vars(status), _analysis=LazyAnalysis(evaluations, engine, status.state))


def stored_evaluations(study: Study, store: Store, notify: Notify) -> Evaluations:
    return usable_evaluations(study, list(store.contents.runs.values()), notify)


def simulate_start(study: Study, store: Store, notify: Notify, fidelity: int = -1) -> tuple[Evaluation, set[int]]:
    """The start point, and the numbers of those of its simulations that the store lacked and that were run here."""
    evaluations = stored_evaluations(study, store, notify if fidelity == -1 else lambda text: None).levels[fidelity]
    problem = evaluations.problem
    start = tuple(study.new_engine().start.tolist())
    if stored := evaluations.at(start):
        only_expression_fails = stored.run.outcome.failure is None and store.kept_directory(stored.run) is not None
        if stored.failure is None or only_expression_fails or fails_by_new_rules(store, stored):
            return stored, set()
        numbers = {each.number for each in to_blame(stored.run)}
        store.contents.stop_sharing(numbers)
        evaluations.index.remove(numbers)
    parameters, work, new = problem.encoding.decode(start), Simulations(study, store), set()
    for details in evaluations.index.missing(parameters):
        simulation = store.new_simulation(parameters, origin="check", **details)
        evaluations.index.add(run := work.run_here(simulation, notify))
        new.add(run.number)
        if run.outcome.failure is not None:
            break
    whole = evaluations.index.result(parameters)
    assert whole is not None
    return evaluate(problem, whole), new


def add_imported(store: Store, runs: Iterable[ImportedRun], cases: Cases) -> None:
    store.append(map(store.numbered, imported_records(runs, cases)))


def imported_records(runs: Iterable[ImportedRun], cases: Cases) -> list[JournalRecord]:
    """Of runs that were made elsewhere, still without numbers. No change of the output rules touches them."""
    inputs = {case.name: case.inputs for case in cases.members}
    records = []
    for run in runs:
        details = {name: value for name, value in run._asdict().items() if name not in ("parameters", "outcome")}
        simulation = Simulation(0, dict(run.parameters), origin="import", case_values=inputs[run.case], **details)
        records.append(simulation.finished(replace(run.outcome, rules=None)).to_record())
    return records


def _pool(study: Study, client: "Client | None") -> Pool:
    config = study.cluster
    if scheduler := client or (config.address if config.kind == "address" else None):
        return SharedPool(config.workers, scheduler)
    if system := batch_system(config):
        return JobPool(system, study.store.absolute())
    return LocalPool(config.workers, config.dashboard, for_commands=True)
