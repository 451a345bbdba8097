"""The `rsdist` command. Each command imports what it needs when it runs, so that the help comes at once."""

import gc
import io
import sys
from typing import Annotated

import typer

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
from rsdist.cli.submit import submit

_HELP_OPTIONS = ["-h", "--help"]
_SETTINGS = {"help_option_names": _HELP_OPTIONS, "max_content_width": 100}

app = typer.Typer(
    help="Optimize an expensive shell simulator from one YAML file.",
    epilog="To begin: `rsdist init example`, then `rsdist run example/study.yaml`. Each command has its own --help.",
    context_settings=_SETTINGS,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (init, check, run, sample, scatter, submit, status, report, export, import_):
    app.command(command.__name__.rstrip("_"), context_settings=_SETTINGS)(exit_codes()(command))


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
