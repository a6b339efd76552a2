import pytest

from gpu_sdft.io._readers.containers import samples as containers


@pytest.fixture
def short_reads(monkeypatch):
    monkeypatch.setattr(containers, "_LEAST_READ_BYTES", 1000)
