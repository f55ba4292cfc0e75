"""Finds the mirror images that crude upsampling leaves above the old Nyquist frequency.

Holding each sample, or joining samples by lines, reflects the spectrum about that frequency, the
axis, and about its multiples. Images above the file's own Nyquist frequency fold back, so unless
the rates divide, several lie over each other. What is below the axis foretells them all.

The images are removed, so two tests must both pass. The fine detail above one axis must be that of
the foretold images, in a sample of the frames. And in a second reading of the whole, each channel
must be as like them throughout, and hold no more above the axis than they explain.
"""

from collections.abc import Iterable, Iterator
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
_FLOOR = 10 ** (-RANGE_DB / 10)  # of the sample's greatest power
_TREND_BINS = 15  # the fine detail is the level less its mean over these
_LEAST_SPREAD = 0.1  # of a level's logarithm; a bin that varies less has nothing to compare
_LOBE_BINS = 5  # within which a frame's bins are alike in any case
_FEWEST_BINS = 48  # above an axis
_LOUD_FOLDS = 2  # on each side; the images that have folded more often leave no fine detail
# This share of the bins must have this correlation with their images. Chance gives about 0.1.
# One image alone gives 0.9, but images that overlap interfere, which powers do not foretell.
_MIRRORED_SHARE = 0.25
_MIRRORED = 0.4
# Half the old rate foretells some of the images too, so a rate must fit nearly as well as any.
_OF_BEST_SHARE = 0.8
# A note's partials are symmetrical about each of them, so the images must not also fit if shifted.
_RIVAL_BINS = 80
_RIVAL_SHARE = 0.5  # of the correlation that they have where they belong

_TILE_BINS = 64  # in which a frame's power is compared with that of its images
_ALL_FOLDS = 16  # on each side
_TOLERANCE = 4  # times the images' power in a tile
_UNEXPLAINED = 0.03  # of all the images' power, above which a frame has treble of its own
_DITHER_LEVEL = 2.0**-15  # twice that of 16-bit dither, which is nothing to keep
_CLEAR_OF_DITHER = 10  # times its power, from which a frame's images must show their detail:
_MIRRORED_FRAME = 0.3  # a correlation of this times the square of the sample's
_CLICK_FRAMES = 2  # in a row, that may have their own treble
_CLICK_SHARE = 0.02  # of all frames

Bins = NDArray[np.intp]


class Mirror(NamedTuple):
    """An image at f, of a source at g, has (g / f) ** steepness times its power."""

    axis_hz: float
    steepness: int


class Suspicion(NamedTuple):
    """A mirror that a sample of the frames shows."""

    mirror: Mirror
    correlations: Powers  # for each bin of its first image, of found and foretold detail

    @property
    def shown(self) -> NDArray[np.bool_]:
        return self.correlations > _MIRRORED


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


def _folds(mirror: Mirror, rate: int, bins: Bins, most: int) -> Iterator[tuple[Powers, Powers]]:
    """For each image that lands on some bins: its source's place in bins, and its gain in power."""
    bin_hz = rate / frame_size(rate)
    old_rate = 2 * mirror.axis_hz
    for fold in range(-most, most + 1):
        image_hz = np.abs(bins * bin_hz + fold * rate)
        source_hz = np.abs(image_hz - old_rate * np.rint(image_hz / old_rate))
        yield source_hz / bin_hz, (source_hz / image_hz) ** mirror.steepness


def _first_bin(axis_hz: float, rate: int) -> int:
    """The lowest that is clear of an axis."""
    return int(axis_hz * frame_size(rate) / rate) + _LOBE_BINS


def _first_image(axis_hz: float, rate: int) -> Bins:
    """The bins between an axis and the old rate, as far as the file has them."""
    size = frame_size(rate)
    end = int(2 * axis_hz * size / rate) - _LOBE_BINS
    return np.arange(_first_bin(axis_hz, rate), min(end, size // 2))


def _foretold(mirror: Mirror, rate: int, power: Powers) -> Powers:
    """From (bins, frames), the power that images alone would give the bins of the first image."""
    bins = _first_image(mirror.axis_hz, rate)
    images = np.zeros((len(bins), power.shape[1]), power.dtype)
    for sources, gains in _folds(mirror, rate, bins, _LOUD_FOLDS):
        lower = sources.astype(int)
        upper_gains = (sources - lower) * gains
        images += power[lower] * (gains - upper_gains).astype(power.dtype)[:, None]
        images += power[lower + 1] * upper_gains.astype(power.dtype)[:, None]
    return images


def _fine_detail(power: Powers, floor: float) -> Powers:
    """The level of (bins, frames), less its trend along the bins."""
    levels = np.log(power + floor)
    reach = _TREND_BINS // 2
    sums = np.pad(levels, ((reach + 1, reach), (0, 0)), "reflect").cumsum(axis=0)
    trend = (sums[_TREND_BINS:] - sums[:-_TREND_BINS]) / _TREND_BINS
    return np.asarray(levels - trend)


def _changing_detail(power: Powers) -> Powers:
    """The fine detail, less what is the same in every frame. Its products sum to correlations."""
    detail = _fine_detail(power, _FLOOR)
    detail -= detail.mean(axis=1, keepdims=True)
    spread = np.maximum(detail.std(axis=1, keepdims=True), _LEAST_SPREAD)
    return np.asarray(detail / spread / detail.shape[1] ** 0.5)


def _details(mirror: Mirror, rate: int, power: Powers) -> tuple[Powers, Powers]:
    """The changing detail in the first image: that which is found, and that which is foretold."""
    found = power[_first_image(mirror.axis_hz, rate)]
    return _changing_detail(found), _changing_detail(_foretold(mirror, rate, power))


def _has_rival(suspicion: Suspicion, rate: int, power: Powers) -> bool:
    found, foretold = _details(suspicion.mirror, rate, power)
    highest = _RIVAL_SHARE * suspicion.correlations.sum()
    for shift in range(_LOBE_BINS, _RIVAL_BINS):
        raised = (found[shift:] * foretold[:-shift]).sum()
        lowered = (found[:-shift] * foretold[shift:]).sum()
        if max(raised, lowered) > highest:
            return True
    return False


def _level_error(mirror: Mirror, rate: int, mean_power: Powers) -> float:
    """How far the logarithm of the first image's power is from what a mirror foretells."""
    found = mean_power[_first_image(mirror.axis_hz, rate)] + _FLOOR
    foretold = _foretold(mirror, rate, mean_power) + _FLOOR
    return float(np.abs(np.log(found / foretold)).mean())


def _old_rates(rate: int) -> list[float]:
    """Those from which audio may have been raised to a rate, from the lowest."""
    divided = (rate / factor for factor in range(2, rate // min(_USUAL_RATES) + 1))
    every = {*_USUAL_RATES, *divided}
    lower = sorted(each for each in every if each < 2 * FULL_BAND_HZ)
    return [each for each in lower if len(_first_image(each / 2, rate)) >= _FEWEST_BINS]


def _suspicion(old_rate: float, rate: int, power: Powers) -> Suspicion:
    """How well an old rate's images fit some (bins, frames), with the steepness that fits best."""
    mean_power = power.mean(axis=1, keepdims=True)
    mirrors = [Mirror(old_rate / 2, steepness) for steepness in (_HELD, _LINEAR)]
    mirror = min(mirrors, key=lambda each: _level_error(each, rate, mean_power))
    found, foretold = _details(mirror, rate, power)
    return Suspicion(mirror, (found * foretold).sum(axis=1))


def suspected_mirror(sample: FrameSample, rate: int) -> Suspicion | None:
    """That of the lowest old rate whose images have the fine detail that is found in them."""
    if len(sample.frames) < _FEWEST_FRAMES or not _old_rates(rate):
        return None
    power = np.stack(sample.frames, axis=1)
    power /= power.max()
    suspicions = [_suspicion(old_rate, rate, power) for old_rate in _old_rates(rate)]
    best_share = max(each.shown.mean() for each in suspicions)
    needed = max(_MIRRORED_SHARE, _OF_BEST_SHARE * best_share)
    fitting = (each for each in suspicions if each.shown.mean() >= needed)
    return next((each for each in fitting if not _has_rival(each, rate, power)), None)


def _image_weights(mirror: Mirror, rate: int) -> Powers:
    """(bins, tiles): the power that each bin's images have in each tile above the axis."""
    count = frame_size(rate) // 2 + 1
    bins = np.arange(_first_bin(mirror.axis_hz, rate), count)
    tiles = (bins - bins[0]) // _TILE_BINS
    weights = np.zeros((count, tiles[-1] + 1))
    for sources, gains in _folds(mirror, rate, bins, _ALL_FOLDS):
        np.add.at(weights, (np.rint(sources).astype(int), tiles), gains)
    return weights


def _is_unlike(suspicion: Suspicion, rate: int, power: Powers, dither: float) -> NDArray[np.bool_]:
    """For each frame of (bins, frames). Real treble shows so, even if it is weaker than images."""
    mirror = suspicion.mirror
    shown = suspicion.shown
    needed = _MIRRORED_FRAME * suspicion.correlations[shown].mean() ** 2
    above = power[_first_image(mirror.axis_hz, rate)]
    images = _foretold(mirror, rate, power)
    found = _fine_detail(above, dither / _CLEAR_OF_DITHER)[shown]
    foretold = _fine_detail(images, dither / _CLEAR_OF_DITHER)[shown]
    energy = np.sqrt(np.square(found).sum(axis=0) * np.square(foretold).sum(axis=0))
    # Loud images that are foretold and missing tell of audio that was never upsampled.
    louder = np.maximum(above, images)[shown]
    is_clear = np.median(louder, axis=0) > _CLEAR_OF_DITHER * dither
    return np.asarray(is_clear & ((found * foretold).sum(axis=0) < needed * energy))


def explains_all_treble(suspicion: Suspicion, blocks: Iterable[Samples], rate: int) -> bool:
    """Whether some audio holds nothing above the axis but images, dither and a rare click."""
    first_bin = _first_bin(suspicion.mirror.axis_hz, rate)
    weights = _image_weights(suspicion.mirror, rate)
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
            has_own |= _is_unlike(suspicion, rate, own.T, dither)
        sounding += int(power.any(axis=(0, 2)).sum())
        with_own_treble += int(has_own.sum())
        for is_own in has_own:
            in_a_row = in_a_row + 1 if is_own else 0
            if in_a_row > _CLICK_FRAMES:
                return False
    return with_own_treble <= max(_CLICK_SHARE * sounding, _CLICK_FRAMES)
