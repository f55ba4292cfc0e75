"""Finds the mirror images that crude upsampling leaves above the old Nyquist frequency.

Holding each sample, or joining samples by lines, reflects the spectrum about that frequency, the
axis. The images are removed, so two tests must both pass. The spectrum's fine detail must be
symmetrical about one axis, in a sample of the frames. And in a second reading of the whole, each
channel must be as symmetrical throughout, and hold no more above the axis than its images explain.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from a2sb_trt.audio.signal import Samples
from a2sb_trt.tasks.bandwidth.cutoff import FULL_BAND_HZ, RANGE_DB
from a2sb_trt.tasks.bandwidth.spectrum import FramePowers, Powers, frame_size

# Where the rates do not divide, folded images make false axes too, so only real rates are tried.
# The odd ones are those of old computers and samplers.
_USUAL_RATES = 8000, 8363, 11025, 11127, 12000, 16000, 22050, 22254, 24000, 32000
_HELD = 2  # the steepness of the images of held samples,
_LINEAR = 4  # and of straight lines
_FEWEST_FRAMES = 24
_MOST_FRAMES = 96  # in the sample
_TREND_BINS = 15  # the fine detail is the level less its mean over these
_LEAST_SPREAD = 0.1  # of a level's logarithm; a column that varies less has nothing to compare
_LOBE_BINS = 5  # within which a frame's bins are alike in any case
_LOBE_COLUMNS = 2 * _LOBE_BINS
_FEWEST_PAIRS = 48  # of bins, one on each side of an axis
# This share of the pairs must have this correlation over time. Chance gives about 0.1.
_MIRRORED_SHARE = 0.25
_MIRRORED = 0.6
# A note's partials are symmetrical about each of them, so an axis must have no rival nearby.
_RIVAL_COLUMNS = 160
_RIVAL_SHARE = 0.5  # of the axis's mirrored pairs

_TILE_BINS = 64  # in which a frame's power is compared with that of its images
_ALIASES = 32  # images above the file's Nyquist frequency fold back, unless the rates divide
_TOLERANCE = 4  # times the images' power in a tile
_UNEXPLAINED = 0.03  # of all the images' power, above which a frame has treble of its own
_DITHER_LEVEL = 2.0**-15  # twice that of 16-bit dither, which is nothing to keep
_CLEAR_OF_DITHER = 10  # times its power, from which a frame's images must show their symmetry:
_MIRRORED_FRAME = 0.25  # this correlation, over the pairs
_CLICK_FRAMES = 2  # in a row, that may have their own treble
_CLICK_SHARE = 0.02  # of all frames


class _Pairs(NamedTuple):
    """Columns on both sides of an axis. A column is a bin, or lies halfway between two."""

    below: NDArray[np.intp]
    above: NDArray[np.intp]
    share: float  # of all pairs about that axis


class Mirror(NamedTuple):
    """An image at f, of a source at g, has (g / f) ** steepness times its power."""

    axis_hz: float
    steepness: int
    pairs: _Pairs  # that show it


class FrameSample:
    """Evenly spaced frames that are not silent. The spacing doubles whenever there are too many."""

    def __init__(self) -> None:
        self.frames: list[Powers] = []
        self._spacing = 1
        self._seen = 0

    def add_frames(self, power: Powers) -> None:
        """Take the next (frames, bins)."""
        for index in np.flatnonzero(power.max(axis=1)):
            if self._seen % self._spacing == 0:
                self.frames.append(power[index].copy())
            self._seen += 1
            if len(self.frames) > _MOST_FRAMES:
                self.frames = self.frames[::2]
                self._spacing *= 2


def _with_halves(values: Powers) -> Powers:
    """From bins to columns, along the first axis."""
    doubled = np.repeat(values, 2, axis=0)
    return np.asarray((doubled[:-1] + doubled[1:]) / 2)


def _fine_detail(levels: Powers) -> Powers:
    """The fine detail of (bins, frames), as (columns, frames)."""
    reach = _TREND_BINS // 2
    sums = np.pad(levels, ((reach + 1, reach), (0, 0)), "reflect").cumsum(axis=0)
    trend = (sums[_TREND_BINS:] - sums[:-_TREND_BINS]) / _TREND_BINS
    return _with_halves(levels - trend)


def _changing_detail(levels: Powers) -> Powers:
    """The fine detail, less what is the same in every frame. Its products sum to correlations."""
    detail = _fine_detail(levels)
    detail -= detail.mean(axis=1, keepdims=True)
    spread = np.maximum(detail.std(axis=1, keepdims=True), _LEAST_SPREAD)
    return np.ascontiguousarray(detail / spread / detail.shape[1] ** 0.5)


def _mirrored_pairs(detail: Powers, total: int) -> _Pairs:
    """Of the pairs of columns whose numbers have this sum, those that rise and fall together."""
    above = np.arange(total // 2 + _LOBE_COLUMNS, min(total - _LOBE_COLUMNS, len(detail)), 2)
    below = total - above
    alike = (detail[below] * detail[above]).sum(axis=1) > _MIRRORED
    share = float(alike.mean()) if len(alike) >= _FEWEST_PAIRS else 0
    return _Pairs(below[alike], above[alike], share)


def _has_rival(detail: Powers, total: int, share: float) -> bool:
    shifts = range(_LOBE_COLUMNS, _RIVAL_COLUMNS, 2)
    rivals = (total + sign * shift for shift in shifts for sign in (-1, 1))
    return any(_mirrored_pairs(detail, each).share > _RIVAL_SHARE * share for each in rivals)


def _old_rates(rate: int) -> list[float]:
    """Those from which audio may have been raised to a rate, from the lowest."""
    divided = (rate / factor for factor in range(2, rate // min(_USUAL_RATES) + 1))
    every = {*_USUAL_RATES, *divided}
    return sorted(each for each in every if each < min(rate, 2 * FULL_BAND_HZ))


def suspected_mirror(sample: FrameSample, rate: int) -> Mirror | None:
    """That of the lowest old rate about whose Nyquist frequency the fine detail is symmetrical."""
    if len(sample.frames) < _FEWEST_FRAMES or not _old_rates(rate):
        return None
    power = np.array(sample.frames).T
    levels = np.log(power / power.max() + 10 ** (-RANGE_DB / 10))
    detail = _changing_detail(levels)
    mean_levels = _with_halves(levels.mean(axis=1))
    column_hz = rate / frame_size(rate) / 2
    for old_rate in _old_rates(rate):
        total = round(old_rate / column_hz)
        pairs = _mirrored_pairs(detail, total)
        if pairs.share >= _MIRRORED_SHARE and not _has_rival(detail, total, pairs.share):
            below, above, _ = pairs
            falls = (mean_levels[above] - mean_levels[below]) / np.log(below / above)
            is_linear = np.median(falls) > (_HELD + _LINEAR) / 2
            return Mirror(old_rate / 2, _LINEAR if is_linear else _HELD, pairs)
    return None


def _image_weights(mirror: Mirror, rate: int, first_bin: int) -> Powers:
    """(bins, tiles): the power that each bin's images have in each tile above the axis."""
    size = frame_size(rate)
    bin_hz = rate / size
    bins = np.arange(first_bin, size // 2 + 1)
    tiles = (bins - first_bin) // _TILE_BINS
    weights = np.zeros((size // 2 + 1, tiles[-1] + 1))
    old_rate = 2 * mirror.axis_hz
    for alias in range(-_ALIASES // 2, _ALIASES // 2 + 1):
        image_hz = np.abs(bins * bin_hz + alias * rate)
        source_hz = np.abs(image_hz - old_rate * np.rint(image_hz / old_rate))
        gains = (source_hz / image_hz) ** mirror.steepness
        np.add.at(weights, (np.rint(source_hz / bin_hz).astype(int), tiles), gains)
    return weights


def _is_asymmetric(power: Powers, pairs: _Pairs, dither: float) -> NDArray[np.bool_]:
    """For each frame of (bins, frames). Real treble shows so, even if it is weaker than images."""
    detail = _fine_detail(np.log(power + dither / _CLEAR_OF_DITHER))
    below = detail[pairs.below]
    above = detail[pairs.above]
    energy = np.sqrt(np.square(below).sum(axis=0) * np.square(above).sum(axis=0))
    is_clear = np.median(power[pairs.above // 2], axis=0) > _CLEAR_OF_DITHER * dither
    return np.asarray(is_clear & ((below * above).sum(axis=0) < _MIRRORED_FRAME * energy))


def explains_all_treble(mirror: Mirror, blocks: Iterable[Samples], rate: int) -> bool:
    """Whether some audio holds nothing above the axis but images, dither and a rare click."""
    first_bin = int(mirror.axis_hz * frame_size(rate) / rate) + _LOBE_BINS
    weights = _image_weights(mirror, rate, first_bin)
    tile_starts = _TILE_BINS * np.arange(weights.shape[1])
    frames = FramePowers(rate)
    dither = frames.of_white_noise(_DITHER_LEVEL)

    sounding = 0
    with_own_treble = 0
    in_a_row = 0
    for block in blocks:
        power = frames.of(block.T)
        found = np.add.reduceat(power[..., first_bin:], tile_starts, axis=-1)
        # Not a matrix product, which would wake BLAS threads.
        images = np.einsum("cfb,bt->cft", power, weights)
        unexplained = np.maximum(found - _TOLERANCE * images - _TILE_BINS * dither, 0).sum(axis=-1)
        has_own = (unexplained > _UNEXPLAINED * images.sum(axis=-1)).any(axis=0)
        for own in power:
            has_own |= _is_asymmetric(own.T, mirror.pairs, dither)
        sounding += int(power.any(axis=(0, 2)).sum())
        with_own_treble += int(has_own.sum())
        for is_own in has_own:
            in_a_row = in_a_row + 1 if is_own else 0
            if in_a_row > _CLICK_FRAMES:
                return False
    return with_own_treble <= max(_CLICK_SHARE * sounding, _CLICK_FRAMES)
