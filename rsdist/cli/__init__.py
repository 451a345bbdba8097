"""The `rsdist` command. Each command imports what it needs when it runs, so that the help comes at once."""

import gc
import io
import itertools
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from rsdist import __version__
from rsdist.cli.check import check
from rsdist.cli.common import exit_codes
from rsdist.cli.export import export
from rsdist.cli.import_ import import_
from rsdist.cli.init import init
from rsdist.cli.report import report
from rsdist.cli.run import run
from rsdist.cli.sample import sample
from rsdist.cli.scatter import scatter
from rsdist.cli.status import status
from rsdist.cli.steer import exclude, predict, set_, stop, sweep, try_
from rsdist.cli.submit import submit

_HELP_OPTIONS = ["-h", "--help"]
_SETTINGS = {"help_option_names": _HELP_OPTIONS, "max_content_width": 100}
_GROUPS: dict[str, list[Callable[..., None]]] = {
    "Set a study up": [init, check, import_],
    "Run it": [run, sample, submit],
    "Steer it, while it runs or afterwards": [stop, set_, try_, sweep, exclude],
    "Use its results": [status, report, predict, scatter, export],
}


def _name(command: Callable[..., None]) -> str:
    return command.__name__.rstrip("_")


class _CommandsByPurpose(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for purpose, commands in _GROUPS.items():
            with formatter.section(purpose):
                names = map(_name, commands)
                formatter.write_dl([(name.ljust(7), self.commands[name].get_short_help_str(90)) for name in names])


app = typer.Typer(
    cls=_CommandsByPurpose,
    help="Optimize an expensive shell simulator from one YAML file.",
    epilog="To begin: `rsdist init example`, then `rsdist run example/study.yaml`. Each command has its own --help.",
    context_settings=_SETTINGS,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in itertools.chain(*_GROUPS.values()):
    app.command(_name(command), context_settings=_SETTINGS)(exit_codes()(command))


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"rsdist {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version and exit.", is_eager=True, callback=_print_version)
    ] = False,
) -> None:
    """Holds the options that come before a command."""


def main() -> None:
    gc.set_threshold(200_000)  # at the default, start-up spends much of its time looking for garbage among imports
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a locale that lacks a letter must not end a study
    match sys.argv[1:]:
        # A command's help skips the group: for its options Typer loads pydantic, a third of the help's time.
        case [name, option] if option in _HELP_OPTIONS and name in (commands := typer.main.get_group(app).commands):
            commands[name]([option], prog_name=f"rsdist {name}")
        case _:
            app(prog_name="rsdist")
