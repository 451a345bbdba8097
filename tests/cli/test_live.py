import io
import time

from rich.console import Console

from rsdist.cli.display.live import LiveView
from rsdist.controller.status import Activity, Best, Running, State, Status
from tests.commands import study_of


def test_many_parameters_and_workers_fit_a_small_terminal(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    monkeypatch.setenv("LINES", "20")
    study = study_of(tmp_path, {f"p{index}": "start: 1" for index in range(40)}, "minimize: f")
    point = dict.fromkeys(study.problem.names, 1.0)
    running = tuple(Running(index, point, time.time(), "[red]node\x1b[2J") for index in range(64))
    activity = Activity(running, 3, "SLURM jobs: 3 in the queue (Resources)")
    status = Status(State.RUNNING, "", 50, 2, Best(point, {}, 0.5, 7, None, "run 0007"), 0, 100, 4000.0, activity)
    console = Console(file=io.StringIO())
    console.print(LiveView(study, io.StringIO()).picture(status))
    screen = console.file.getvalue()
    assert len(screen.splitlines()) < 20 and "\x1b[2J" not in screen
    for part in ("50 of 100", "64 running, 3 waiting, 2 failed", "[red]node", "in the queue (Resources)", " more"):
        assert part in screen
