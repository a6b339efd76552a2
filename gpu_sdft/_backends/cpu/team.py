"""The compiled half of `workers`: claiming a call's jobs, and waiting briefly for more without the GIL."""

from typing import cast

from .codegen.primitives import atomic_add, atomic_load, compare_and_swap, pause, run_stage
from .codegen.record import Address, Record, Words

SPINS = 10_000  # a few tenths of a millisecond on x86, which is less than a sleeping thread can take to return


class Team(Record):
    """One call's jobs, which its own thread and some helpers claim in turn."""

    unclaimed: int  # jobs that no thread has begun
    unfinished: int  # jobs, less the first, that have not ended
    driver: Address  # takes a job and the three fields after `count`
    jobs: Address  # of a table of their addresses
    count: int  # of jobs
    block_id: int  # the `id` of the block
    out_id: int  # the `id` of the output
    position: int  # of the block's first sample


def _run_job(team: Team, index: int) -> None:
    run_stage(team.driver, cast(Words, team.jobs)[index], team.block_id, team.out_id, team.position)


def _claim_all(team: Team) -> bool:
    """Whether there was a job to run."""
    ran = False
    while True:
        left = atomic_load(team.unclaimed)
        if left <= 0:
            return ran
        if compare_and_swap(team.unclaimed, left, left - 1):
            _run_job(team, team.count - left)
            atomic_add(team.unfinished, -1)
            ran = True


def lead(team: Team, driver: Address, jobs: Address, count: int, block_id: int, out_id: int, position: int) -> None:
    """Offer the jobs, run the first and any that no helper claims, and wait a little for the rest."""
    team.driver, team.jobs, team.count = driver, jobs, count
    team.block_id, team.out_id, team.position = block_id, out_id, position
    atomic_add(team.unfinished, count - 1)
    atomic_add(team.unclaimed, count - 1)
    _run_job(team, 0)
    _claim_all(team)
    for _ in range(SPINS):
        if not atomic_load(team.unfinished):
            break
        pause()


def assist(team: Team) -> None:
    """Run jobs until none has come for a while."""
    idle = 0
    while idle < SPINS:
        idle = 0 if _claim_all(team) else idle + 1
        pause()
