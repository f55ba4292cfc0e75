"""What can be known of a file or a job before a model is loaded, which can be slow."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from a2sb_trt.audio import formats
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.signal import UNKNOWN_LENGTH
from a2sb_trt.errors import about
from a2sb_trt.options import Options
from a2sb_trt.pipeline.job import FileJob, Place, name_of, open_job

OUTPUT_EXTENSIONS = tuple(formats.CONTAINERS)


@dataclass(frozen=True)
class FileInfo:
    """The shape of a file's audio.

    Attributes:
        rate: Its sample rate in Hz.
        channels: The number of its channels.
        sample_bytes: The size of a decoded sample: 4, or 8 if float32 cannot hold it exactly.
        length: The number of samples in each channel, or None if the file was not decoded.
        track: The sound track that all this describes, counted from 1.
        tracks: The number of the file's sound tracks.
    """

    rate: int
    channels: int
    sample_bytes: int
    length: int | None
    track: int = 1
    tracks: int = 1


def inspect_file(
    source: str | os.PathLike[str],
    *,
    track: int | None = None,
    decode: bool = False,
    progress: Callable[[float], None] | None = None,
) -> FileInfo:
    """Check that a file is audio that can be read, and tell its shape.

    Args:
        source: A file's path.
        track: As in `Options`.
        decode: Whether to read it through for its length, which a header may state wrongly.
        progress: Called with the seconds of audio decoded so far. It may raise an error to stop.

    Returns:
        Its rate, channels and size of sample, and its length if it was decoded.

    Raises:
        InputError: The source cannot be read.
    """
    with about(source):
        file = AudioFile(Path(source), track)
        length = _count_samples(file, progress) if decode else None
    sample_bytes = 8 if file.form.wide else 4
    return FileInfo(file.rate, file.channels, sample_bytes, length, file.form.track, file.tracks)


def _count_samples(file: AudioFile, progress: Callable[[float], None] | None) -> int:
    samples = 0
    for block in file.blocks(0, UNKNOWN_LENGTH):
        samples += len(block)
        if progress:
            progress(samples / file.rate)
    return samples


def check_format(
    output: str | os.PathLike[str], subtype: str | None = None, bitrate: int | None = None
) -> None:
    """Check an output's name and sample format, without looking at the disk.

    Args:
        output: The name, whose extension must be one of `OUTPUT_EXTENSIONS`.
        subtype: As for `Restorer.restore_file`.
        bitrate: As for `Restorer.restore_file`.

    Raises:
        InputError: The extension is unknown, or its container cannot hold that sample format, or
            it is lossless and has no bit rate.
    """
    formats.check_output(Path(output), subtype, bitrate)


def check_job(
    source: Place,
    output: Place | None,
    *,
    subtype: str | None = None,
    overwrite: bool = False,
    track: int | None = None,
    bitrate: int | None = None,
    difference: bool = False,
) -> str:
    """Make the checks with which `Restorer.restore_file` begins. No stream is read or written.

    Args:
        source: As for `Restorer.restore_file`.
        output: As for `Restorer.restore_file`.
        subtype: As for `Restorer.restore_file`.
        overwrite: As for `Restorer.restore_file`.
        track: As in `Options`.
        bitrate: As for `Restorer.restore_file`.
        difference: As in `Options`.

    Returns:
        The path of the result, which is its default name if `output` is None, or "-" for a stream.

    Raises:
        OutputExistsError: The output exists, and may not be replaced.
        InputError: The source cannot be read, or the output cannot have that name or format.
    """
    with about(name_of(source)):
        options = Options(track=track, difference=difference)
        _, destination = open_job(FileJob(source, output, (), options, subtype, overwrite, bitrate))
    return name_of(destination)
