"""The compiled half of `workers`: claiming a call's jobs, and waiting briefly for more without the GIL."""

from typing import Any

import numpy as np

from .codegen.intrinsics import (
    atomic_add,
    atomic_load,
    compare_and_swap,
    elements,
    pause,
    record_at,
    run_stage,
    subroutine,
)
from .workers import Team

TEAM = Team.dtype()
UNCLAIMED, UNFINISHED = (TEAM.fields[name][1] for name in ("unclaimed", "unfinished"))  # type: ignore[index]
SPINS = 10_000  # a few tenths of a millisecond on x86, which is less than a sleeping thread can take to return


@subroutine
def _job(team: Any, index: int) -> int:
    return elements(team.jobs, np.int64)[index]


@subroutine
def _claim_all(team: Any, address: int) -> bool:
    """Whether there was a job to run."""
    ran = False
    while True:
        left = atomic_load(address + UNCLAIMED)
        if left <= 0:
            return ran
        if compare_and_swap(address + UNCLAIMED, left, left - 1):
            job = _job(team, team.count - left)
            run_stage(team.driver, job, team.block_id, team.out_id, team.position)
            atomic_add(address + UNFINISHED, -1)
            ran = True


def lead(address: int, driver: int, jobs: int, count: int, block_id: int, out_id: int, position: int) -> None:
    """Offer the jobs, run the first and any that no helper claims, and wait a little for the rest."""
    team = record_at(address, TEAM, 0)
    team.driver, team.jobs, team.count = driver, jobs, count
    team.block_id, team.out_id, team.position = block_id, out_id, position
    atomic_add(address + UNFINISHED, count - 1)
    atomic_add(address + UNCLAIMED, count - 1)
    run_stage(driver, _job(team, 0), block_id, out_id, position)
    _claim_all(team, address)
    for _ in range(SPINS):
        if not atomic_load(address + UNFINISHED):
            break
        pause()


def assist(address: int) -> None:
    """Run jobs until none has come for a while."""
    team, idle = record_at(address, TEAM, 0), 0
    while idle < SPINS:
        idle = 0 if _claim_all(team, address) else idle + 1
        pause()
