"""Accepting a user's commands into the journal. All that they ask for then follows from the journal alone."""

from collections.abc import Iterable, Iterator

from rsdist.problem.parameters import Point
from rsdist.problem.problem import Problem
from rsdist.store import inbox
from rsdist.store.journal import JournalRecord
from rsdist.store.lock import live_holder
from rsdist.store.records import WantedPoint
from rsdist.store.store import Store

_OF_A_SESSION = ("stop", "set")
_CHANGED = "the study that is running has other parameters or fidelities than its file has now"


def accept_commands(store: Store, problem: Problem, *, is_running: bool) -> Iterator[JournalRecord]:
    """Record each command in the inbox, and yield those that were not refused. `is_running` says that a loop is."""
    for command in inbox.waiting(store.path):
        if command["id"] in store.contents.commands:  # its controller was killed before it removed the file
            inbox.remove(store.path, command["id"])
            continue
        refusal = _refusal(command, store, problem, is_running=is_running)
        written = len(store.contents.imported_by.get(command["id"], ()))  # by a controller that was killed then
        records = [] if refusal else command.get("records", [])[written:]
        runs = [store.numbered(each) | {"command": command["id"]} for each in records]
        record = {name: value for name, value in command.items() if name not in ("crc", "format", "records")}
        store.append([*runs, {"type": "command", **record} | ({"refusal": refusal} if refusal else {})])
        inbox.remove(store.path, command["id"])
        if not refusal:
            yield command


def _refusal(command: JournalRecord, store: Store, problem: Problem, *, is_running: bool) -> str | None:
    name, contents = command["command"], store.contents
    if name in _OF_A_SESSION:  # one that a killed controller has left must not hit the next
        holder = live_holder(store.path)
        return None if is_running and holder and holder.since == command["session"] else "its session has ended"
    if name == "exclude":
        known = contents.excluded if command["undo"] else contents.runs
        if done := [number for number in command["runs"] if number in contents.excluded and not command["undo"]]:
            return f"run {done[0]} is excluded already; --undo takes it back"
        unknown = ", ".join(str(number) for number in command["runs"] if number not in known)
        return f"the store has no {'excluded ' * command['undo']}run {unknown}" if unknown else None
    if name == "try":
        points = [WantedPoint(*each) for each in command["points"]]
    elif name == "import":
        points = [WantedPoint(each["parameters"], each.get("fidelity_values")) for each in command["records"]]
    else:
        return f"this release of rsdist has no command {name}"
    return None if len(list(located(points, problem))) == len(points) else _CHANGED


def located(wanted: Iterable[WantedPoint], problem: Problem) -> Iterator[tuple[Point, int]]:
    """Those that are points of this problem, each with its fidelity: an index, or -1 for the one that counts."""
    encoding = problem.encoding
    for parameters, inputs in wanted:
        if parameters.keys() == set(encoding.names) and encoding.understands(parameters):
            for index, level in enumerate((*problem.cheaper, problem)):
                if level.fidelity.has_made(inputs) if level.fidelity else inputs is None:
                    yield encoding.encode(parameters), -1 if level is problem else index
