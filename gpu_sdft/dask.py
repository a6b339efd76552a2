"""`analyze`, `average` and `filtered` for Dask arrays, and for xarray objects that wrap them."""

import bisect
import itertools
import math
import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._backends import resolved
from ._backends.choice import Choice, Route
from ._backends.protocol import REDUCED_OUTPUTS
from ._design.design import Design, plan_of
from ._measure import in_step
from ._measure.averager import is_signal
from ._measure.chunked import ChunkedAverage
from ._measure.settings import checked_reference, flat_index
from ._measure.spectrum import Spectrum
from ._stream import levels
from ._stream.bank import Bank, bank_with
from ._stream.filter import Filter, filter_options, filter_with
from ._stream.options import Options
from ._stream.stream import Stream, setup_for
from ._support import arrays, labels
from ._support.errors import require

__all__ = ["analyze", "average", "filtered"]


def analyze(x: Any, design: Design, **options: Any) -> Any:
    """The frames of `x` as a lazy array, equal to `gpu_sdft.analyze` for any chunking.

    `options` are `Bank`'s; `threads` is 1 unless given, as Dask supplies the parallelism. For an xarray
    DataArray, `axis` may be a dimension's name, is "time" by default, and the labels are kept.

    >>> import dask.array as da
    >>> gpu_sdft.dask.analyze(da.zeros((1600, 8), chunks=400), Design(64, bins=[1, 2]), hop=16).shape
    (100, 8, 2)
    """
    require("dask.array", "dask")
    if labels.is_labelled(x):
        return _labelled(x, design, options)
    x = _chunked(x)
    options = {"threads": 1} | options
    checked = Options(**options)
    checked.check_against(design)
    checked, dtype = _probed(x, design, checked)
    x = _with_time_first(x, checked.axis or 0)
    return _lazily(x, design, replace(checked, route=_route_of(x, design, checked)), dtype)


def _lazily(x: Any, design: Design, checked: Options, dtype: np.dtype, levels: Any = None) -> Any:
    """The frames, or a filter's samples, of an array with time first. `levels` are its offsets, if not its own."""
    import dask.array as dask_array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    name = f"sdft-{tokenize(x, design.to_dict(), vars(checked), levels)}"
    bins = () if checked.gains or checked.output in REDUCED_OUTPUTS else design.freqs.shape
    edges = [checked.start, *(checked.start + np.cumsum(x.chunks[0])).tolist()]
    counts = [end // checked.hop - begin // checked.hop for begin, end in itertools.pairwise(edges)]
    wanted = [index for index, count in enumerate(counts) if count] or [0]

    graph: dict[Any, Any] = {f"design-{name}": (_Constant(design),)}
    sources = [x]
    if isinstance(checked.offset, str) and x.shape[0]:
        sources.append(_levels(x, checked.offset) if levels is None else levels)
    builder = _Builder(graph, name, x.name, edges, wanted, design.size)
    build = builder.overlapped if plan_of(design).recurrence.forgets else builder.chained
    for place in np.ndindex(x.numblocks[1:]):
        share = replace(checked, axis=0, offset=_offset_of(checked.offset, x, place))
        level = (sources[1].name, 0, *place) if len(sources) > 1 else None
        tasks = build(f"design-{name}", place, share, level)
        graph |= {(name, row, *place, *[0] * len(bins)): task for row, task in enumerate(tasks)}
    chunks = (tuple(counts[index] for index in wanted), *x.chunks[1:], *[bins] * len(bins))
    meta = arrays.module_of(x._meta).empty((0,) * len(chunks), dtype)
    return dask_array.Array(HighLevelGraph.from_collections(name, graph, sources), name, chunks, meta=meta)


def average(x: Any, design: Design, *, reference: Any = None, **options: Any) -> Spectrum:
    """The mean spectrum of `x`, computed now, and equal to `gpu_sdft.average` for any chunking.

    The options are `average`'s; `threads` is 1 unless given. Time is found as in `analyze`.

    >>> import dask.array as da
    >>> x = da.cos(2 * np.pi * 50 * da.arange(4000, chunks=1000) / 1000)
    >>> print(gpu_sdft.dask.average(x, Design(200, fs=1000, freqs=[50], scaling="amplitude")).power.round(6))
    [1.]
    """
    require("dask.array", "dask")
    axis = options.pop("axis", None)
    if labels.is_labelled(x):
        x = _time_first(x, axis)
        labels.frequency_unit(x, x.dims[0], design.fs)
        x, axis = x.data, 0
    x = _with_time_first(_chunked(x), axis or 0)
    options = {"threads": 1} | options
    signal = None
    if is_signal(reference):
        signal, reference = _chunked(reference.data if labels.is_labelled(reference) else reference), "external"
        if signal.shape != x.shape[:1]:
            raise ValueError(
                f"the reference has shape {signal.shape}; give one value for each of the {x.shape[0]} samples"
            )
    elif not isinstance(reference := checked_reference(reference), str | None):  # every chunk of channels needs it
        signal, reference = x[:, *np.unravel_index(flat_index(reference, x.shape[1:]), x.shape[1:])], "external"
    elif reference == "all":
        x = x.rechunk(dict.fromkeys(range(1, x.ndim), -1))
    signal = None if signal is None else signal.rechunk(x.chunks[:1])
    return ChunkedAverage.of(design, x, reference, options).compute(x, signal, lambda array: _levels(array, "median"))


def filtered(x: Any, design: Design, gains: Any = 1, rest: float = 0, **options: Any) -> Any:
    """A lazy array, equal to `gpu_sdft.filtered` for any chunking.

    `threads` is 1 unless given. Time is found as in `analyze`, and a DataArray keeps its labels.

    >>> import dask.array as da
    >>> x = da.cos(2 * np.pi * 50 * da.arange(4000, chunks=1000) / 1000)
    >>> clean = gpu_sdft.dask.filtered(x, Design(200, fs=1000, band=(30, 70), window="hann"), gains=0, rest=1)
    >>> print(abs(clean[200:-200]).max().compute().round(6))
    0.0
    """
    dask_array = require("dask.array", "dask")
    if labels.is_labelled(x):
        first = _time_first(x, options.get("axis"))
        labels.frequency_unit(first, first.dims[0], design.fs)
        samples = filtered(first.data, design, gains, rest, **_unlabelled(first, options))
        return first.copy(data=samples).transpose(*x.dims)
    x, checked = _chunked(x), filter_options(design, gains, rest, **{"threads": 1} | options)
    checked, dtype = _probed(x, design, checked)
    axis = checked.axis or 0
    x = _with_time_first(x, axis)
    levels = _levels(x, checked.offset) if isinstance(checked.offset, str) and x.shape[0] else None
    y = _lazily(_extended(x, design) if x.shape[0] else x, design, checked, dtype, levels)
    return dask_array.moveaxis(y[y.shape[0] - x.shape[0] :], 0, axis)


def _extended(x: Any, design: Design) -> Any:
    """With what `filtered` puts before and after it. Each chunk keeps its own type, as the filter takes any."""
    from dask.array import Array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    length, name = in_step.opening_length(design), f"extended-{tokenize(x, design.to_dict())}"
    opening, ending = x[:length].rechunk({0: -1}), x[-length:].rechunk({0: -1})
    before, after = in_step.extension_lengths(design)
    graph: dict[Any, Any] = {f"design-{name}": (_Constant(design),)}
    for place in np.ndindex(x.numblocks[1:]):
        tasks: list[Any] = [(_lead_in, f"design-{name}", (opening.name, 0, *place))]
        tasks += [(x.name, index, *place) for index in range(x.numblocks[0])]
        tasks += [(_lead_out, f"design-{name}", (ending.name, 0, *place))] * bool(after)
        graph |= {(name, index, *place): task for index, task in enumerate(tasks[not before :])}
    chunks = (tuple(filter(None, (before, *x.chunks[0], after))), *x.chunks[1:])
    return Array(HighLevelGraph.from_collections(name, graph, [x, opening, ending]), name, chunks, meta=x._meta)


def _lead_in(design: Design, opening: Any) -> Any:
    opening = arrays.accept(opening)
    with arrays.device_of(opening):
        return arrays.module_of(opening).concatenate(list(in_step.lead_in(design, opening)))


def _lead_out(design: Design, ending: Any) -> Any:
    with arrays.device_of(ending):
        return in_step.lead_out(design, arrays.accept(ending))


def _chunked(x: Any) -> Any:
    dask_array = require("dask.array", "dask")
    if not isinstance(x, dask_array.Array):  # a store, such as a Zarr array, stays unread
        x = dask_array.from_array(x if hasattr(x, "chunks") else arrays.accept(x), asarray=False)
    if any(map(math.isnan, x.shape)):
        raise ValueError(f"x has chunks of unknown size, {x.chunks}; call x.compute_chunk_sizes() first")
    return x


def _with_time_first(x: Any, axis: int) -> Any:
    """And with no empty chunk."""
    x = require("dask.array", "dask").moveaxis(x, axis, 0) if axis else x
    return x.rechunk(tuple(tuple(filter(None, lengths)) or (0,) for lengths in x.chunks))


def _levels(x: Any, rule: str) -> Any:
    """Each channel's offset, as if the whole array were one block."""
    samples = x[:1] if rule == "first" else x.rechunk({0: -1} | dict.fromkeys(range(1, x.ndim), "auto"))
    meta = np.empty((0,) * x.ndim, np.result_type(x.dtype, float))
    found = samples.map_blocks(_level_of, rule, x.dtype, chunks=((1,), *samples.chunks[1:]), meta=meta)
    return found.rechunk(((1,), *x.chunks[1:]))


def _level_of(block: Any, rule: str, dtype: np.dtype) -> np.ndarray:
    found = np.nan_to_num(levels.RULES[rule](arrays.accept(block)))[None]
    return np.floor(found) if dtype in arrays.COMPACT_TYPES else found


def _probed(x: Any, design: Design, checked: Options) -> tuple[Options, np.dtype]:
    """The options and the output's type, from a bank that is given no samples."""
    # The precision is fixed here, as a chunk with masked values arrives in a wider type than the others.
    time = labels.time_axis(x, checked.axis)
    checked = replace(checked, axis=time, precision=checked.precision or arrays.natural_precision(x.dtype))
    # The workers may have a GPU that this process lacks, so their back end is not tried here.
    probe = _new_bank(design, replace(checked, backend="numpy", offset=None, algorithm="auto"), None)
    shape = [int(axis not in (time, time + x.ndim)) for axis in range(x.ndim)]
    return checked, probe.process(np.zeros(shape, x.dtype)).dtype


def _route_of(x: Any, design: Design, options: Options) -> Route:
    """The one that a single machine would take. Every chunk takes it, so that a fault lasts equally long."""
    backend = resolved(Stream(design, options).backend, arrays.on_device(x._meta))
    setup = setup_for(design, options, x.shape[1:], str(options.precision), None)
    return Choice(setup, backend, options.algorithm).next(max(x.shape[0], 1))


def _offset_of(offset: Any, x: Any, place: tuple[int, ...]) -> Any:
    if not isinstance(offset, np.ndarray):
        return offset
    try:
        levels = np.broadcast_to(offset, x.shape[1:])
    except ValueError:
        raise ValueError(f"offset has shape {offset.shape}, not the channel shape {x.shape[1:]}") from None
    bounds = [(sum(lengths[:i]), lengths[i]) for lengths, i in zip(x.chunks[1:], place, strict=True)]
    return np.array(levels[tuple(slice(first, first + length) for first, length in bounds)])


class _Constant:
    """Keeps Dask from reading a value as a task or a key."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Any:
        return self.value


@dataclass
class _Builder:
    """Adds the tasks of one chunk of channels, at `place`, and returns those that give its frames."""

    graph: dict[Any, Any]
    name: str
    source: str
    edges: list[int]
    """The position at which each chunk of time begins, and the end."""
    wanted: list[int]
    """The chunks of time that hold a frame."""
    size: int

    def _add(self, kind: str, index: tuple[int, ...], *task: Any) -> tuple[Any, ...]:
        self.graph[key := (f"{kind}-{self.name}", *index)] = task
        return key

    def overlapped(self, design: Any, place: tuple[int, ...], options: Options, level: Any) -> list[Any]:
        """Independent tasks. Each starts a whole period early, where an unbroken stream last refreshed."""
        edges, tasks = self.edges, []
        for index in self.wanted:
            start = max((edges[index] // self.size - 1) * self.size, edges[0])
            lead = [
                self._add("lead", (index, i, *place), _tail, (self.source, i, *place), max(start - edges[i], 0))
                for i in range(bisect.bisect_right(edges, start) - 1, index)
            ]
            settings = (_Constant(replace(options, start=start)),)
            tasks.append((_after_lead, design, settings, level, lead, (self.source, index, *place)))
        return tasks

    def chained(self, design: Any, place: tuple[int, ...], options: Options, level: Any) -> list[Any]:
        """Each chunk hands its bank on to the next."""
        bank, steps = self._add("bank", (0, *place), _new_bank, design, (_Constant(options),), level), []
        for index in range(self.wanted[-1] + 1):
            steps.append(self._add("step", (index, *place), _step, bank, (self.source, index, *place)))
            bank = self._add("bank", (index + 1, *place), operator.getitem, steps[-1], 1)
        return [(operator.getitem, steps[index], 0) for index in self.wanted]


def _tail(block: Any, skip: int) -> Any:
    return block[skip:].copy()  # a view would keep the whole chunk in memory


def _after_lead(design: Design, options: Options, level: Any, lead: list[Any], block: Any) -> Any:
    bank = _new_bank(design, options, level)
    for earlier in lead:
        bank.process(earlier)
    return bank.process(block)


def _new_bank(design: Design, options: Options, level: Any) -> Bank | Filter:
    options = options if level is None else replace(options, offset=level[0])
    return filter_with(design, options) if options.gains else bank_with(design, options)


def _step(bank: Bank | Filter, block: Any) -> tuple[Any, Bank | Filter]:
    bank = bank.copy()  # a task may run twice, so it must leave its input alone
    return bank.process(block), bank.copy()


def _unlabelled(x: Any, options: dict[str, Any]) -> dict[str, Any]:
    """For the values of a DataArray that has time first."""
    if labels.is_labelled(offset := options.get("offset")):
        options = options | {"offset": offset.broadcast_like(x[0]).transpose(*x.dims[1:]).values}  # type: ignore[union-attr]
    return options | {"axis": 0}


def _labelled(x: Any, design: Design, options: dict[str, Any]) -> Any:
    x = _time_first(x, options.get("axis"))
    frames = analyze(x.data, design, **_unlabelled(x, options))
    hop, output = options.get("hop", 1), options.get("output", "complex")
    framed = x[hop - 1 - options.get("start", 0) % hop :: hop]
    unit = {"units": labels.frequency_unit(x, x.dims[0], design.fs)}
    bins = {"frequency": ("frequency", design.freqs, unit)} if frames.ndim > x.ndim else {}
    if bins and ("frequency" in x.dims or "frequency" in x.coords):
        raise ValueError("x already has a 'frequency' label, which the bins need; rename it")
    attributes = x.attrs
    if output not in ("complex", "magnitude") or design.scaling == "density":
        attributes = labels.without_units(attributes) | (unit if output == "peak" else {})
    result = type(x)(frames, coords=framed.coords, dims=(*x.dims, *bins), attrs=attributes)
    return result.assign_coords(bins).rename(x.name)


def _time_first(x: Any, axis: int | str | None) -> Any:
    number = labels.time_axis(x, axis)
    if not (isinstance(number, int) and -x.ndim <= number < x.ndim):
        raise ValueError(f"axis={axis!r} is not one of the dimensions {x.dims}")
    return x.transpose(x.dims[number], ...)
