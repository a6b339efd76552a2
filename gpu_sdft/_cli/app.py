"""The commands, gathered."""

from typing import Annotated

import typer

from .. import __version__
from .analyze import analyze
from .check import check
from .design import design
from .track import track

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (analyze, track, design, check):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gpu-sdft {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """A live spectrum of many channels at once."""
