"""Steps that Ctrl-C must not cut in two."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

ENDING_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A signal that Python handles is held, and delivered when the block ends."""
    held: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()  # no other runs a handler
    handlers = {each: handler for each in ENDING_SIGNALS if is_main and callable(handler := signal.getsignal(each))}
    try:
        for number in handlers:
            signal.signal(number, lambda received, _: held.append(received))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in held:
            signal.raise_signal(received)
