"""The peaks of a recording's channels, and of the recording as a whole."""

from dataclasses import replace

import numpy as np

from .._backends.peaks.rule import Evidence
from .._measure.peaks import Peaks
from ..io._recording import counts_of
from . import growth
from .looks import Look, Sightings, picked, reach_of, sightings
from .summary import Summary, extras_of

ENDS = "the ends"
_FEWEST_TO_FIT = 32  # samples, under which noise often matches itself
_LOW_SHARE = 0.1  # of the power. The fundamental of an ECG has about that much


def wants_longer(summary: Summary) -> bool:
    """A big file is read again only if its strongest bin is low."""
    look = Look.of(summary)
    if not growth.is_small(summary):
        return bool(look.mean.is_slow()[0])
    power, is_low = look.mean.power[0], np.abs(look.design.freqs) <= growth.AMPLE_CYCLES * look.bin_width
    return bool(look.is_slow().any() or power[is_low].sum() > max(_LOW_SHARE, 2 * is_low.mean()) * power.sum())


def may_hold_few_cycles(longest: Summary) -> bool:
    """Whether the energy is still in the lowest bins, with no longer window to be had."""
    is_whole = longest.design.size * 1.2 > longest.samples >= _FEWEST_TO_FIT and not counts_of(longest.recording).gaps
    can_read = growth.can_read_again(longest) and growth.is_small(longest) and longest.design.freqs.min() == 0
    return is_whole and can_read and bool(Look.of(longest).is_slow(growth.AMPLE_CYCLES).any())


def channel_looks(passes: list[Summary], wider: Look | None) -> list[Look]:
    """In order of trust: the finest resolution first, and last what only the ends hold."""
    first, looks = passes[0], [Look.of(each) for each in reversed(passes)]
    if wider:
        looks[-1] = replace(wider, summary=first, band=growth.band_of(first.design))
    source = (wider and wider.summary) or first
    if edge_frames := extras_of(source).edge_frames:
        power = edge_frames.power(extras_of(first).backend) * counts_of(first.recording).gain ** 2
        if (power > looks[-1].power).any():  # otherwise the windows have seen more of everything
            power[np.isnan(looks[-1].power)] = np.nan
            evidence = Evidence(np.ones(1), looks[-1].evidence.rounding)
            looks.append(replace(looks[-1], name=ENDS, power=power, evidence=evidence, is_glimpse=True))
    return looks


def overall(looks: list[Look], by_channel: Sightings) -> Sightings:
    """One row. Amplitudes are the RMS over channels, and each frequency is one that some channel has, if any does."""
    widths = np.array([look.bin_width for look in looks])
    found = _at_a_channels_frequency(sightings([look.mean for look in looks]), by_channel, widths)

    # One channel's peak can drown in the mean of the others' noise. Among many channels, only a sure one counts.
    sure = _strongest_of_all(by_channel, _is_sure(by_channel, looks))
    for rank in range(int(np.isfinite(sure.peaks.frequency).sum())):
        one = picked(sure.peaks, np.s_[:, rank, None])
        one, look = (
            one._replace(amplitude=one.amplitude / int(looks[-1].is_live.sum()) ** 0.5),
            sure.look[:, rank, None],
        )
        found = found.joined(Sightings(one, look), widths[look], overrules=False)
    return found


def _is_sure(by_channel: Sightings, looks: list[Look]) -> np.ndarray:
    needed = np.array([look.needed_db(tests=len(by_channel.look)).max() for look in looks])
    return by_channel.peaks.prominence > needed[by_channel.look]


def _strongest_of_all(by_channel: Sightings, kept: np.ndarray) -> Sightings:
    peaks = Peaks(*(np.where(kept, each, np.nan).reshape(1, -1) for each in by_channel.peaks))
    return Sightings(peaks, by_channel.look.reshape(1, -1)).strongest(by_channel.look.shape[1])


def _at_a_channels_frequency(found: Sightings, by_channel: Sightings, widths: np.ndarray) -> Sightings:
    """Channels that differ a little would otherwise give a frequency that none of them has."""
    peaks, look, theirs = Peaks(*(each.copy() for each in found.peaks)), found.look.copy(), by_channel.peaks
    taken = np.zeros(theirs.frequency.shape, bool)
    for rank, reach in enumerate(reach_of(found.peaks, widths[found.look])[0]):
        # Some channel is as strong as the mean, so a much weaker peak is another one; as is a much wider one.
        near = np.abs(theirs.frequency - peaks.frequency[0, rank]) <= reach
        near &= ~taken & (theirs.width <= reach)
        near &= 2 * theirs.amplitude > peaks.amplitude[0, rank]
        if near.any():
            strongest = np.where(near, theirs.amplitude, 0).argmax()
            for name in ("frequency", "width", "uncertainty"):
                getattr(peaks, name)[0, rank] = getattr(theirs, name).flat[strongest]
            look[0, rank], taken.flat[strongest] = by_channel.look.flat[strongest], True
    return Sightings(peaks, look)
