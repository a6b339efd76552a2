import sys

import pytest

from gpu_sdft.__main__ import main


@pytest.fixture
def call(monkeypatch, capsys):
    """The command in this process: (status, output, errors)."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["gpu-sdft", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return call
