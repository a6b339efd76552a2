"""The commands, gathered."""

import importlib
from typing import Annotated

import typer

from .. import __version__
from .help import GroupedHelp

_COMMANDS = ("analyze", "track", "filter", "magnify", "info", "design", "bench", "check")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gpu-sdft {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """A live spectrum of many channels at once."""


def app_for(arguments: list[str]) -> typer.Typer:
    """With only the command that is named, if one is, as building the others would slow a small job."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for name in arguments[:1] if arguments[0] in _COMMANDS else _COMMANDS:
        app.command(cls=GroupedHelp)(getattr(importlib.import_module(f".{name}", __package__), name))
    return app
