import json
import sys

import numpy as np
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


@pytest.fixture
def answer(call, tmp_path):
    def answer(x, *options):
        np.save(tmp_path / "a.npy", x)
        status, output, errors = call("analyze", tmp_path / "a.npy", "--fs", 1000, "--json", *options)
        assert status == 0, errors
        return json.loads(output)

    return answer
