"""The Restorer: opens a model once, and restores files, arrays and streams with it."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from threading import Event
from typing import Self

from a2sb_trt.audio.arrays import ArrayLike, as_array, stream_in_our_layout
from a2sb_trt.audio.signal import Samples, StreamSignal
from a2sb_trt.backends import Settings
from a2sb_trt.common.monitor import Monitor
from a2sb_trt.options import Options
from a2sb_trt.pipeline.array_job import ArrayJob, plan_signal
from a2sb_trt.pipeline.job import FileJob, Place, estimate_job, run_job
from a2sb_trt.pipeline.renderer import load_model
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
        device: A GPU's number or "cuda:N", "mps" for Apple's GPU, or "cpu". A GPU that is named
            must work. By default it is the first GPU, if any, but "auto" keeps "lite" on the CPU.
        expected_seconds: About how much audio it will restore in all. For a minute or less, "auto"
            builds no TensorRT engines, if another back end can use the GPU.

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
        device: int | str | None = None,
        expected_seconds: float | None = None,
    ) -> None:
        settings = Settings(precision, batch, device, expected_seconds=expected_seconds)
        self._loaded = load_model(model, backend, settings)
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
        audio: ArrayLike,
        rate: int,
        task: Tasks,
        options: Options = _DEFAULTS,
        *,
        channels_first: bool | None = None,
        progress: OnProgress | None = None,
        cancel: Event | None = None,
    ) -> tuple[Samples, int]:
        """Restore audio in memory. Nothing is clipped, and notes go to the log.

        Args:
            audio: Floats with full scale at 1, as (samples,), (samples, channels) or (channels,
                samples). It may be a torch tensor. It is not changed.
            rate: Its sample rate in Hz.
            task: As for `restore_file`.
            options: As for `restore_file`.
            channels_first: Whether it is (channels, samples). By default that is taken to be so
                only if its last axis is longer than 64, the limit for channels.
            progress: As for `restore_file`.
            cancel: As for `restore_file`.

        Returns:
            The restored audio as a numpy array in the same layout, and its rate: extending the
            band raises a lower rate to 44,100 Hz.

        Raises:
            InputError: The audio is empty, not floats or not finite, or an argument does not fit.
            CancelledError: `cancel` was set.
            A2SBError: The network failed.
        """
        job = ArrayJob(as_array(audio), rate, task, options, channels_first)
        return job.run(self._loaded, Monitor(progress, cancel))

    def restore_array_with_report(
        self,
        audio: ArrayLike,
        rate: int,
        task: Tasks,
        options: Options = _DEFAULTS,
        *,
        channels_first: bool | None = None,
        progress: OnProgress | None = None,
        cancel: Event | None = None,
    ) -> tuple[Samples, int, Report]:
        """Restore audio in memory, and tell what was found and done.

        Args:
            audio: As for `restore_array`.
            rate: As for `restore_array`.
            task: As for `restore_array`.
            options: As for `restore_array`.
            channels_first: As for `restore_array`.
            progress: As for `restore_file`.
            cancel: As for `restore_file`.

        Returns:
            What `restore_array` gives, and a report. Its `input` and `output` are "-", and their
            hashes are those of each array's `tobytes()`.

        Raises:
            A2SBError: As from `restore_array`.
        """
        job = ArrayJob(as_array(audio), rate, task, options, channels_first)
        return job.run_and_report(self._loaded, Monitor(progress, cancel))

    def estimate_array(
        self,
        audio: ArrayLike,
        rate: int,
        task: Tasks,
        options: Options = _DEFAULTS,
        *,
        channels_first: bool | None = None,
        cancel: Event | None = None,
    ) -> Estimate:
        """Make a dry run of `restore_array`: find the damage, and time a few windows.

        Args:
            audio: As for `restore_array`.
            rate: As for `restore_array`.
            task: As for `restore_array`.
            options: As for `restore_array`.
            channels_first: As for `restore_array`.
            cancel: An event that any thread may set, to stop the search.

        Returns:
            The damage that the job would mend, its cost and its notes.

        Raises:
            InputError: `restore_array` would refuse the job.
            CancelledError: `cancel` was set.
        """
        job = ArrayJob(as_array(audio), rate, task, options, channels_first)
        return job.estimate(self._loaded, Monitor(cancel=cancel))

    def restore_stream(
        self,
        blocks: Iterable[ArrayLike],
        rate: int,
        task: Tasks,
        options: Options = _DEFAULTS,
        *,
        channels_first: bool | None = None,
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
            channels_first: As for `restore_array`. By default the first block's shape decides.
            progress: As for `restore_file`.
            cancel: As for `restore_file`.

        Returns:
            An iterator over the restored blocks, and their rate.

        Raises:
            InputError: The damage is not named, or the first block is not audio. The iterator
                raises the errors of `restore_array`.
        """
        layout, samples = stream_in_our_layout(blocks, channels_first)
        monitor = Monitor(progress, cancel)
        plan = plan_signal(StreamSignal(samples, rate), task, options, self._loaded, monitor)
        start, stop = plan.stretch()
        restored = self._loaded.render(plan, start, stop, monitor)
        return (layout.as_theirs(block) for block in restored), plan.rate

    def close(self) -> None:
        """Free the model. Jobs that are still running raise InputError, and stay resumable."""
        self._loaded.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
