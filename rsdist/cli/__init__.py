"""The `rsdist` command. Each command imports what it needs when it runs, so that the help comes at once."""

import gc

import typer

from rsdist.cli.run import run
from rsdist.cli.submit import submit

app = typer.Typer(
    help="Optimize an expensive shell simulator from one YAML file.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run)
app.command()(submit)


def main() -> None:
    gc.set_threshold(200_000)  # at the default, start-up spends much of its time looking for garbage among imports
    app(prog_name="rsdist")
