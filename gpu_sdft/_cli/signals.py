"""What Ctrl-C, SIGTERM and SIGHUP do while a command has something to lose.

At other times the last two keep the system's action, which also stops compiled code at once.
"""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._support.interrupts import ENDING_SIGNALS
from .streams import print_notes

_HANGUP = getattr(signal, "SIGHUP", None)


@contextmanager
def interruptible(end_input: Callable[[], None] | None = None) -> Iterator[None]:
    """Each signal raises KeyboardInterrupt, so that partial files are removed; but the first may `end_input`."""
    received: list[int] = []

    def handle(number: int, _: Any) -> None:
        received.append(number)
        # A closing terminal hangs up twice, through the shell and through the kernel.
        if end_input is None or (len(received) > 1 and number != _HANGUP):
            raise KeyboardInterrupt
        end_input()

    # One that is ignored, as under nohup, stays so.
    previous = {
        each: signal.signal(each, handle) for each in ENDING_SIGNALS if signal.getsignal(each) != signal.SIG_IGN
    }
    try:
        yield
    except KeyboardInterrupt as interrupt:
        print_notes(getattr(interrupt, "__notes__", []))  # which Typer would drop
        raise
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
