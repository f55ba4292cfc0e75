"""The Restorer: opens a model once, and restores files, arrays and streams with it."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from threading import Event
from typing import Self

import numpy as np

from a2sb_trt.audio.readers.tracks import check_track
from a2sb_trt.audio.signal import ArraySignal, Samples, Signal, StreamSignal
from a2sb_trt.backends import Settings
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.options import Options
from a2sb_trt.pipeline.job import FileJob, Place, estimate_job, run_job
from a2sb_trt.pipeline.plan import make_plan
from a2sb_trt.pipeline.renderer import load_model
from a2sb_trt.pipeline.survey import survey_recording
from a2sb_trt.recording import Recording
from a2sb_trt.report import Estimate, OnProgress, Report
from a2sb_trt.tasks import Task

Tasks = Task | Sequence[Task]
_DEFAULTS = Options()


class Restorer:
    """A loaded model. Use it as a context manager, or close it.

    Threads may share one. Their jobs take turns on the network, a batch at a time, and each gets
    the audio that it would get alone.

    It can be pickled, and a forked process can use it, as the workers of a PyTorch DataLoader do.
    Each process then loads the same model, back end and precision at its first job. A GPU cannot
    be used after a fork, so a job there raises an InputError.

    Args:
        model: "auto" (the last one built, or else "lite"), "lite", "a2sb", "a2sb-1", or a folder
            that `a2sb-trt build` wrote.
        backend: "tensorrt", "openvino", "onnxruntime" or "torch". "auto" takes the fastest that
            works; a named one is never replaced.
        precision: "fp32", "fp16", "bf16" or "int16". "auto" takes the fastest on offer.
        batch: Windows in each call of the network; by default, what suits the device.
        device: The number of the GPU to use, which must then work; by default the first, if any.

    Attributes:
        model: The name of the model that was loaded.
        backend: The back end that was chosen.
        precision: The precision that was chosen.

    Raises:
        InputError: The model is missing or damaged, or cannot run as asked.
        A2SBError: The GPU or a library failed.
    """

    def __init__(
        self,
        model: str | os.PathLike[str] = "auto",
        *,
        backend: str = "auto",
        precision: str = "auto",
        batch: int | None = None,
        device: int | None = None,
    ) -> None:
        self._loaded = load_model(model, backend, Settings(precision, batch, device))
        setup = self._loaded.setup
        self.model = setup.model.name
        self.backend = setup.backend
        self.precision = setup.precision

    def restore_file(
        self,
        source: Place,
        output: Place | None,
        task: Tasks,
        options: Options = _DEFAULTS,
        *,
        subtype: str | None = None,
        bitrate: int | None = None,
        overwrite: bool = False,
        progress: OnProgress | None = None,
        cancel: Event | None = None,
    ) -> Report:
        """Restore a file in constant memory. A job that was stopped resumes when called again.

        Args:
            source: A file's path, or a binary stream of WAV with the limits of `restore_stream`.
            output: The path to write, whose extension chooses the container, or a binary stream
                for WAV. With None, long.flac becomes long.restored.flac, or long.difference.wav. A
                file appears under its name only when it is whole.
            task: What to mend: a `BandwidthExtension`, an `Inpainting`, or a list with one of each.
            options: Steps, seed, stereo mode and the stretch to write.
            subtype: A sample format such as "PCM_24" or "FLOAT"; by default, the source's. A
                difference gets floats, and 8 bits become 16 when a band is added.
            bitrate: That of a lossy output, in bit/s; by default, one that keeps the new band.
            overwrite: Whether an existing output may be replaced. The source never is.
            progress: Called on this thread with a `Progress`, at the start, after each batch,
                and a few times a second in work that needs no network.
            cancel: An event that any thread may set, to stop the job after its current batch.

        Returns:
            What was found and done, with the job's notes, settings and hashes.

        Raises:
            OutputExistsError: The output exists, and may not be replaced.
            OutputBusyError: Another job is writing the same output.
            InputError: The source cannot be read, or an argument does not fit it.
            CancelledError: `cancel` was set. The work so far is kept.
            A2SBError: The network or the disk failed. The work so far is kept.
        """
        job = FileJob(source, output, task, options, subtype, overwrite, bitrate)
        return run_job(job, self._loaded, Monitor(progress, cancel))

    def estimate(
        self,
        source: str | os.PathLike[str],
        task: Tasks,
        options: Options = _DEFAULTS,
        *,
        output: Place | None = None,
        subtype: str | None = None,
        bitrate: int | None = None,
        cancel: Event | None = None,
    ) -> Estimate:
        """Make a dry run of `restore_file`: read the file, plan the job, and time a few windows.

        Args:
            source: A file's path.
            task: As for `restore_file`.
            options: As for `restore_file`.
            output: The output to check against the job. It may exist, and is not written.
            subtype: The sample format to check against the output.
            bitrate: The bit rate to check against it.
            cancel: An event that any thread may set, to stop the reading.

        Returns:
            The damage that the job would mend, its cost and its notes.

        Raises:
            InputError: `restore_file` would refuse the job.
            CancelledError: `cancel` was set.
        """
        job = FileJob(source, output, task, options, subtype, bitrate=bitrate)
        return estimate_job(job, self._loaded, Monitor(cancel=cancel))

    def open_recording(
        self,
        source: str | os.PathLike[str],
        *,
        track: int | None = None,
        folder: str | os.PathLike[str] | None = None,
        progress: Callable[[float], None] | None = None,
        cancel: Event | None = None,
    ) -> Recording:
        """Read a file once and find its damage, so that any stretch of it can be previewed.

        Args:
            source: A file's path.
            track: As in `Options`.
            folder: Where its decoded copy is kept; by default, with other temporary files.
            progress: Called on this thread with the seconds of audio read so far.
            cancel: An event that any thread may set, to stop the reading.

        Returns:
            The recording, which the caller closes.

        Raises:
            InputError: The source cannot be read.
            CancelledError: `cancel` was set.
            A2SBError: The copy cannot be written.
        """
        place = None if folder is None else Path(folder)
        monitor = Monitor(cancel=cancel)
        return Recording(Path(source), self._loaded, place, progress, monitor, track)

    def restore_array(
        self,
        audio: Samples,
        rate: int,
        task: Tasks,
        options: Options = _DEFAULTS,
        *,
        progress: OnProgress | None = None,
        cancel: Event | None = None,
    ) -> tuple[Samples, int]:
        """Restore audio in memory. Nothing is clipped, and notes go to the log.

        Args:
            audio: Floats with full scale at 1, as (samples,) or (samples, channels). It is not
                changed.
            rate: Its sample rate in Hz.
            task: As for `restore_file`.
            options: As for `restore_file`.
            progress: As for `restore_file`.
            cancel: As for `restore_file`.

        Returns:
            The restored audio in the same layout, and its rate: extending the band raises a lower
            rate to 44,100 Hz.

        Raises:
            InputError: The audio is empty, not floats or not finite, or an argument does not fit.
            CancelledError: `cancel` was set.
            A2SBError: The network failed.
        """
        signal = ArraySignal(audio, rate)
        is_flat = np.ndim(audio) == 1
        blocks, rate = self._restore(signal, is_flat, task, options, Monitor(progress, cancel))
        return np.concatenate(list(blocks)), rate

    def restore_stream(
        self,
        blocks: Iterable[Samples],
        rate: int,
        task: Tasks,
        options: Options = _DEFAULTS,
        *,
        progress: OnProgress | None = None,
        cancel: Event | None = None,
    ) -> tuple[Iterator[Samples], int]:
        """Restore audio as it arrives, in constant memory.

        A stream is read only once, so its cutoff and gaps must be named, and it goes to the
        network at the level that it has.

        Args:
            blocks: Arrays as `restore_array` takes them, of any lengths. They are read as the
                result is.
            rate: Their sample rate in Hz.
            task: As for `restore_file`, with the damage named.
            options: As for `restore_file`, but with no `start`.
            progress: As for `restore_file`.
            cancel: As for `restore_file`.

        Returns:
            An iterator over the restored blocks, and their rate.

        Raises:
            InputError: The damage is not named, or the first block is not audio. The iterator
                raises the errors of `restore_array`.
        """
        signal = StreamSignal(blocks, rate)
        return self._restore(signal, signal.flat, task, options, Monitor(progress, cancel))

    def _restore(
        self,
        signal: Signal,
        is_flat: bool,
        task: Tasks,
        options: Options,
        monitor: Monitor,
    ) -> tuple[Iterator[Samples], int]:
        """The result's blocks and rate. Audio that `is_flat` has no axis for its one channel."""
        check_track(options.track, 1)
        survey = survey_recording(signal, task, monitor)
        plan = make_plan(survey, options, self._loaded.setup.model)
        start, stop = plan.stretch()
        blocks = self._loaded.render(plan, start, stop, monitor)
        return (block[:, 0] if is_flat else block for block in blocks), plan.rate

    def close(self) -> None:
        """Free the model. Jobs that are still running raise InputError, and stay resumable."""
        self._loaded.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
