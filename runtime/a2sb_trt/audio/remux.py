"""The ffmpeg command that puts a video's restored sound back in step with its picture.

We write no video. The command writes Matroska, which holds any codec but counts time in whole
milliseconds. So the picture and the sound each start on one, and silence makes up the rest of the
delay.
"""

import math
from fractions import Fraction
from pathlib import Path

from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.readers.decoder import Starts
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.common.ffmpeg_words import FileWords
from a2sb_trt.common.notes import note
from a2sb_trt.common.system import shell_word

_MILLISECOND = Fraction(1, 1000)
_MOST_FLAC_CHANNELS = 8


def _decimal(seconds: Fraction) -> str:
    """To the microsecond, which is as fine as ffmpeg reads a time."""
    return f"{float(seconds):.6f}".rstrip("0").rstrip(".")


def _lossless_codec(form: Format) -> str:
    if form.wide:
        return "pcm_f64le"
    if form.subtype == "FLOAT" or form.channels > _MOST_FLAC_CHANNELS:
        return "pcm_f32le"
    return "flac"


def _input(file: str, offset: Fraction) -> str:
    shift = f"-itsoffset {_decimal(offset)} " if offset else ""
    return f"{shift}-i {file}"


def _command(files: FileWords, starts: Starts, form: Format) -> str:
    """`starts` are those of the source's picture and of the result, by the source's clock."""
    delay = starts.sound - starts.picture
    picture_at = math.ceil(max(-delay, Fraction(0)) / _MILLISECOND) * _MILLISECOND
    sound_at = math.floor((picture_at + delay) / _MILLISECOND) * _MILLISECOND
    silence = round((picture_at + delay - sound_at) * form.rate)

    filters = []
    if silence:
        filters.append(f"adelay={silence}S:all=1")
    # adelay starts the timestamps at zero, and a lossy file's may count its encoder's delay.
    if silence or form.lossy:
        filters.append(f"asetpts=N/SR/TB+{_decimal(sound_at)}/TB")
    # Without -copyts, ffmpeg moves each input by a start time on which its versions disagree.
    # MPEG program streams and AVI leave out some timestamps, which genpts makes.
    words = ["ffmpeg -copyts -fflags +genpts"]
    words.append(_input(files.source, picture_at - starts.picture))
    words.append(_input(files.result, Fraction(0) if filters else sound_at))
    words.append(f"-map 0:V -map 1:a -c:v copy -c:a {_lossless_codec(form)}")
    if filters:
        words.append(f"-af {shell_word(','.join(filters))}")
    words.append(files.new_video)
    return " ".join(words)


def note_delay(source: AudioFile, result: Path | None, form: Format, left_out: Fraction) -> None:
    """Say so if the sound does not start with the picture, since no audio file can state that.

    Args:
        source: Any file.
        result: Where its restored sound is written, or None if no file holds it.
        form: The result's format.
        left_out: The seconds that the result leaves out at the start.
    """
    if source.starts is None:
        return
    picture, sound = source.starts
    delay = sound - picture
    if not round(delay * form.rate):
        return
    side = "after" if delay > 0 else "before"
    text = f"its sound starts {_decimal(abs(delay))} s {side} its picture"
    if result is not None:
        starts = Starts(picture, sound + left_out)
        command = _command(FileWords.of(source.path, result), starts, form)
        text += f", and this puts the result back in step: {command}"
    note(text)
