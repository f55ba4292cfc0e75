"""From a request and a look at the audio to exactly what will be computed."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from a2sb_trt import bridge, limits
from a2sb_trt.audio.resample import PASS_BAND, Resampled
from a2sb_trt.audio.signal import Signal
from a2sb_trt.audio.streams import Streams
from a2sb_trt.audio.survey import Survey, survey
from a2sb_trt.errors import InputError
from a2sb_trt.model import Model
from a2sb_trt.spans import ENDLESS, BandSpan
from a2sb_trt.stages import Extended, Inpainted, Sampling, check_inside, count_windows
from a2sb_trt.tasks import BandwidthExtension, Inpainting, Options, Task, steps_for
from a2sb_trt.work import Work
from a2sb_trt_kernels.interface import RATE, ROWS

_TRAINED_GAP_SECONDS = 1.6
_TRAINED_CUTOFFS_HZ = 2_000, 16_000
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    source: Signal
    gaps: Sequence[range]  # of the source's samples
    cutoff_hz: float | None
    filling: Sampling
    extending: Sampling
    options: Options

    def result(self, work: Work | None) -> Signal:
        """Gaps are filled first, then the band is extended."""
        signal = self.source
        if not self.filling.streams.numbers:  # digital silence throughout
            return signal
        if self.gaps:
            signal = Inpainted(signal, self.gaps, self.filling, work)
        if self.cutoff_hz is not None:
            signal = Resampled(signal, RATE) if signal.rate < RATE else signal
            signal = Extended(signal, self.cutoff_hz, self.extending, work)
        return signal

    def stretch(self) -> tuple[int, int]:
        """The result's samples that were asked for."""
        result, start, end = self.result(None), self.options.start, self.options.end
        first = round(start * result.rate)
        stop = result.length if end is None or end > limits.SECONDS else round(end * result.rate)
        if first >= min(stop, result.length):
            seconds = result.length / result.rate
            raise InputError(f"nothing lies between --start and --end in its {seconds:.3f} s")
        return first, min(stop, result.length)

    def windows(self, skip: int = 0) -> int | None:
        """Network passes, if the first `skip` samples are not needed. None for a stream."""
        start, stop = self.stretch()
        if self.source.length == ENDLESS:
            return None
        return count_windows(self.result(None), start + skip, stop)


def sort_tasks(tasks: Task | Sequence[Task]) -> tuple[Inpainting | None, BandwidthExtension | None]:
    listed = list(tasks) if isinstance(tasks, Sequence) else [tasks]
    fills = [task for task in listed if isinstance(task, Inpainting)]
    bands = [task for task in listed if isinstance(task, BandwidthExtension)]
    if not listed or len(listed) != bool(fills) + bool(bands):
        raise InputError("give a BandwidthExtension, an Inpainting, or a list with one of each")
    return (fills[0] if fills else None), (bands[0] if bands else None)


def _merged(gaps: Sequence[range]) -> list[range]:
    merged: list[range] = []
    for gap in sorted(gaps, key=lambda gap: gap.start):
        if merged and gap.start <= merged[-1].stop:
            merged[-1] = range(merged[-1].start, max(merged[-1].stop, gap.stop))
        else:
            merged.append(gap)
    return merged


def _gaps(task: Inpainting, signal: Signal, found: Survey | None) -> list[range]:
    rate = signal.rate
    if task.gaps is None:
        raise InputError("name the gaps, as in --gap 1.5:1.8")
    starts = (round(start * rate) for start, _ in task.gaps)
    gaps = [
        range(a, max(round(end * rate), a + 1))
        for a, (_, end) in zip(starts, task.gaps, strict=True)
    ]
    for gap in gaps:
        check_inside(gap, signal)
    gaps = _merged([range(gap.start, min(gap.stop, signal.length)) for gap in gaps])
    if not gaps:
        _log.warning("there are no gaps to fill")
    elif (longest := max(map(len, gaps)) / rate) > _TRAINED_GAP_SECONDS + 1 / rate:
        _log.warning(
            "a gap is %.2f s long, and the model was not trained for more than %g s",
            longest,
            _TRAINED_GAP_SECONDS,
        )
    return gaps


def _cutoff_hz(task: BandwidthExtension, signal: Signal, found: Survey | None) -> float | None:
    if task.cutoff_hz is None:
        raise InputError("name the cutoff, as in --cutoff 4000")
    cutoff_hz = float(task.cutoff_hz)
    if BandSpan.above(cutoff_hz).first_row >= ROWS:
        _log.warning(
            "the model ends at the Nyquist frequency of 22050 Hz: the band is left unchanged"
        )
        return None
    if signal.rate < RATE and cutoff_hz > (top_hz := PASS_BAND * signal.rate / 2):
        _log.warning(
            "audio at %d Hz ends at about %.0f Hz: extending from there", signal.rate, top_hz
        )
        cutoff_hz = top_hz
    if cutoff_hz < _TRAINED_CUTOFFS_HZ[0]:
        _log.warning("the model was trained on cutoffs from %d to %d Hz", *_TRAINED_CUTOFFS_HZ)
    return cutoff_hz


def make_plan(
    signal: Signal, tasks: Task | Sequence[Task], options: Options, model: Model, *, once: bool
) -> Plan:
    """Reads the signal through, unless it can be read only `once`."""
    fill, band = sort_tasks(tasks)
    limits.check_audio(signal.rate, signal.channels)
    if once and options.start:
        raise InputError("a stream is restored from its beginning: leave out --start")
    found = None if once else survey(signal)
    streams = Streams.choose(
        signal.channels, options.stereo == "ms", found.levels if found else None
    )
    if not streams.numbers:
        _log.warning("the audio is digital silence: left unchanged")

    def sampling(task: Task) -> Sampling:
        steps = steps_for(task, options, model.default_steps)
        return Sampling(streams, bridge.schedule(steps, model.partitions), options.seed)

    plan = Plan(
        signal,
        _gaps(fill, signal, found) if fill else [],
        _cutoff_hz(band, signal, found) if band else None,
        sampling(Inpainting()),
        sampling(BandwidthExtension()),
        options,
    )
    plan.stretch()
    return plan
