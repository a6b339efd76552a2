"""The `gpu-sdft` command. Whatever goes wrong becomes one line on standard error."""

import atexit
import errno
import gc
import os
import sys
import warnings
from typing import NoReturn

from ._cli import streams
from ._support.errors import require
from ._support.text import printable
from ._support.wording import as_the_command

_OUTPUT_FAILURES = (errno.ENOSPC, errno.EFBIG, errno.EBADF)


def _fail(message: str, status: int) -> NoReturn:
    print(f"gpu-sdft: error: {printable(' '.join(message.split()))}", file=sys.stderr)
    sys.exit(status)


def _run(arguments: list[str]) -> int | None:
    # Modules live as long as the process, and searching them for cycles is a fifth of a small job's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    require("typer", "cli")
    require("rich", "cli")
    from ._cli.app import app_for

    with as_the_command(), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: streams.print_notes([str(message)])
        status = app_for(arguments)(prog_name="gpu-sdft", args=arguments, standalone_mode=False)
    sys.stdout.flush()
    return status


def main() -> None:
    streams.prepare()
    try:
        status = _run(sys.argv[1:] or ["--help"])
    except BrokenPipeError:
        streams.discard_output()
        sys.exit(1)
    except KeyboardInterrupt:
        status = 130
    except Exception as error:
        if os.environ.get("GPU_SDFT_TRACEBACK"):
            raise
        if isinstance(error, OSError) and error.errno in _OUTPUT_FAILURES and error.strerror and not error.filename:
            streams.discard_output()  # every file that we write names itself in its errors
            _fail(f"cannot write standard output: {error.strerror}; send it elsewhere", 1)
        if usage := getattr(error, "format_message", None):
            _fail(f"{usage()} (see --help)", 2)
        _fail("; ".join([str(error) or type(error).__name__, *getattr(error, "__notes__", ())]), 1)
    if status == 130:
        _fail("interrupted", 130)
    sys.exit(status or 0)


if __name__ == "__main__":
    main()
