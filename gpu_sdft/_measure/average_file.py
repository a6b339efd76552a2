"""The saved-average format, described in docs/formats.md."""

import io
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .._backends.averaging import Averaging
from .._backends.totals import Totals
from .._design.design import Design
from .._stream import statefile
from .._stream.options import Options
from .._stream.stream import Stream
from .._support import validate
from .running import RunningAverage
from .settings import averaging_for, checked_reference, flat_index, reference_options

Members = dict[str, np.ndarray]

_IN_TOTALS = Totals.power, Totals.weight, Totals.count
"""The statistics that share the member `totals`. Each of the others is a member of its own name."""


class Placement(NamedTuple):
    """Where a loaded average is to run."""

    backend: str = "auto"
    threads: int | None = None
    algorithm: str = "auto"


def write(file: BinaryIO, average: RunningAverage, memory: float | None) -> None:
    """`average` is on no back end."""
    settings = {
        "detrend": average.averaging.detrend,
        "memory": memory,
        "reference": average.reference,
        "result_precision": average.precision,
        "percentiles": average.averaging.percentiles,
    }
    members: Members = {}
    if totals := average.totals:
        members = {each.name: totals.view(each) for each in totals.layout.columns if each not in _IN_TOTALS}
        members["totals"] = np.hstack([totals.view(each) for each in _IN_TOTALS])
        if totals.histogram is not None:
            members["histogram"] = totals.histogram
    if average.partner:  # a file within the file
        write(inner := io.BytesIO(), average.partner, memory)
        members["external"] = np.frombuffer(inner.getvalue(), np.uint8)
    statefile.write(file, average.stream, statefile.AVERAGE, settings, members)


def read(file: BinaryIO, name: str, placement: Placement) -> tuple[RunningAverage, float | None]:
    """The average and its memory."""
    stream, header, members = statefile.read(file, name, statefile.AVERAGE, *placement, _averaging_of)
    with statefile.reporting_damage(name, statefile.AVERAGE):
        average = RunningAverage(stream, checked_reference(header.get("reference")))
        if precision := header.get("result_precision", stream.precision):
            average.precision = validate.choice("precision", precision, ("single", "double"))
        external: Members = {}
        if average.reference == "external":
            average.partner, external = _read_partner(members["external"], name, placement)
        if stream.shape is not None:
            if header["version"] == 1:
                members = _from_version_1(average, members, external)
            average.totals = _totals(stream, members)
    return average, header["memory"]


def _averaging_of(design: Design, options: Options, header: dict[str, Any]) -> Averaging:
    reference = checked_reference(header.get("reference"))
    return averaging_for(design, options.hop, header["detrend"], header["memory"], reference, header.get("percentiles"))


def _read_partner(contents: np.ndarray, name: str, placement: Placement) -> tuple[RunningAverage, Members]:
    """Only its stream matters: the pairs have their own sums of the reference's power."""
    file = io.BytesIO(contents.tobytes())
    stream, _, members = statefile.read(file, name, statefile.AVERAGE, *placement, _averaging_of)
    options = reference_options(stream.options, stream.options.offset)
    return RunningAverage(Stream(stream.design, options, stream.snapshot())), members


def _totals(stream: Stream, members: Members) -> Totals:
    setup = stream.engine.setup
    totals = Totals.zeros(setup.layout, setup.channels)
    shared = statefile.member(members, "totals", (setup.channels, setup.plan.bins + 2), "f8")
    totals.power[...], totals.weight[...], totals.count[...] = np.split(shared, [-2, -1], axis=1)
    for statistic in totals.layout.columns:
        # A statistic that is newer than the file starts from zero.
        if statistic not in _IN_TOTALS and (statistic.paired or statistic.holds or statistic.name in members):
            sums = totals.view(statistic)
            sums[...] = statefile.member(members, statistic.name, sums.shape, sums.dtype)
    if totals.histogram is not None:
        totals.histogram = statefile.member(members, "histogram", totals.histogram.shape, totals.histogram.dtype)
    return totals


def _from_version_1(average: RunningAverage, members: Members, external: Members) -> Members:
    """It had no sums for a pair but `cross`. It kept what to take from the channels' own, for frames one lacked."""
    if average.reference is None:
        return members
    own, bins = members["totals"], len(average.stream.design.freqs)
    references = len(own) if average.reference == "all" else 1
    matched = np.broadcast_to(own, (references, *own.shape)) - members.get("unmatched", 0)
    matched = np.where(matched[..., -1:] > 0, np.maximum(matched, 0), 0)
    pairs = {"pair_power": matched[..., :bins], "pair_weight": matched[..., bins : bins + 1]}
    if average.reference == "all":
        return members | pairs | {"cross": members["cross"].transpose(1, 2, 0)}
    if isinstance(average.reference, str):
        theirs = external["totals"][0]
    else:
        theirs = own[flat_index(average.reference, average.stream.shape or ())]
    theirs = np.broadcast_to(theirs, (len(own), 1, bins + 2)) - members.get("unmatched_reference", 0)
    theirs = np.where(matched[..., -1:] > 0, np.maximum(theirs[:, 0, :bins], 0), 0)
    return members | pairs | {"cross": members["cross"][None], "reference_power": theirs}
