"""Choosing a file's reader, by its content and never by its name."""

import re
from pathlib import Path

from a2sb_trt.audio import riff
from a2sb_trt.audio.readers import ogg
from a2sb_trt.audio.readers.decoder import Decoder
from a2sb_trt.audio.readers.ffmpeg import is_cut_vorbis, open_ffmpeg
from a2sb_trt.audio.readers.flac import open_flac
from a2sb_trt.audio.readers.libsndfile import open_libsndfile
from a2sb_trt.audio.readers.libsndfile import sound_file as sound_file
from a2sb_trt.audio.readers.source import FileBytes
from a2sb_trt.audio.readers.tracks import check_track
from a2sb_trt.audio.readers.wav import open_wav
from a2sb_trt.errors import InputError

_MPEG_FORMAT_TAGS = 0x50, 0x55  # in a WAV's format chunk
_CAF_FORMAT_ID = slice(28, 32)  # in its audio description chunk, which comes first
# The header of an MPEG frame whose bitrate index is zero, up to that field.
_FREE_FORMAT = re.compile(rb"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff][\0-\x0b]")
_FREE_FORMAT_TRIAL_BYTES = 2**14  # in which it must come three times


def _suits_libsndfile(data: FileBytes) -> bool:
    """Whether libsndfile may read the file.

    It guesses an MP3's length, keeps ALAC's channels in Apple's order, and ends a cut Vorbis early.
    """
    start = data.after_tags(0)
    head = data.read(start, _CAF_FORMAT_ID.stop)
    if head.startswith(b"\xff"):  # MPEG audio, which FFmpeg decodes unless it is in free format
        header = _FREE_FORMAT.match(head)
        if not header:
            return False
        return data.read(start, _FREE_FORMAT_TRIAL_BYTES).count(header.group()) >= 3
    if ogg.is_ogg(data):
        return ogg.is_plain_ogg(data) and not is_cut_vorbis(data)
    data.file.seek(start)
    wav = riff.find_samples(data.file)
    if wav:
        return wav.format_tag not in _MPEG_FORMAT_TAGS
    return head[_CAF_FORMAT_ID] != b"alac" and not head.startswith(b"ID3")


def open_decoder(path: Path, data: FileBytes, track: int | None = None) -> Decoder:
    """Choose the reader. Raises InputError if no reader knows the file, or it lacks the track."""
    decoder = open_wav(data)
    if not decoder and _suits_libsndfile(data):
        decoder = open_libsndfile(path)
    try:
        decoder = decoder or open_ffmpeg(data, track) or open_flac(data)
    except InputError:
        decoder = open_flac(data)  # FFmpeg may also take it for another format, if it has no header
        if not decoder or track not in (None, 1):
            raise
    if decoder:
        check_track(track, decoder.tracks)
        return decoder
    is_mp4 = data.read(4, 4) == b"ftyp"
    is_caf = data.read(0, 4) == b"caff"
    if is_mp4 or is_caf:
        raise InputError("it is cut off or damaged, and its index is lost: find a whole copy")
    raise InputError("it is not audio that can be read: give a recording that plays by itself")
