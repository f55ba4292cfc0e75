"""The metadata of one output: what is copied, what is mapped, and the notes that name the rest."""

import importlib.metadata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

from a2sb_trt.audio import speakers
from a2sb_trt.audio.formats import Format
from a2sb_trt.audio.metadata.containers import aiff, au, broadcast, caf, flac, mp3, ogg, w64, wav
from a2sb_trt.audio.metadata.data import Data, file_data
from a2sb_trt.audio.metadata.marking import marked_blocks
from a2sb_trt.audio.metadata.model import RawBlock, SourceMetadata
from a2sb_trt.audio.metadata.source import read_source
from a2sb_trt.audio.metadata.tags import chapters
from a2sb_trt.audio.metadata.time_map import TimeMap
from a2sb_trt.common.notes import note
from a2sb_trt.errors import InputError, first_line


class _Writer(NamedTuple):
    blocks_for: Callable[[SourceMetadata], list[RawBlock]]
    write: Callable[[BinaryIO, Data, Format, Sequence[RawBlock]], None]


_WRITERS = {
    "WAV": _Writer(wav.blocks_for, wav.write),
    "W64": _Writer(w64.blocks_for, w64.write),
    "AIFF": _Writer(aiff.blocks_for, aiff.write),
    "CAF": _Writer(caf.blocks_for, caf.write),
    "AU": _Writer(au.blocks_for, au.write),
    "FLAC": _Writer(flac.blocks_for, flac.write),
    "OGG": _Writer(ogg.blocks_for, ogg.write),
    "MP3": _Writer(mp3.blocks_for, mp3.write),
}
_KEPT_IN_MEMORY = 2**23  # bytes; more than this is read from the source again, when it is written
_LARGEST_AIFF = 2**32 - 2**20  # its sizes have 32 bits, and its headers need some room
_MOST_NAMES = 20  # in a note
_LONGEST_NAME = 60


def _container(form: Format) -> str:
    """The forms of WAV count as one container."""
    return "WAV" if form.container in ("WAVEX", "RF64") else form.container


@dataclass(frozen=True)
class Metadata:
    """All that an output holds beside its samples. It is false if the encoder's file will do."""

    form: Format
    blocks: list[RawBlock]
    marked_blocks: list[RawBlock] | None = None  # with the tag that tells of generated audio

    def marked(self) -> "Metadata":
        """Give the metadata for an output that has generated audio."""
        return Metadata(self.form, self.marked_blocks or self.blocks)

    def __bool__(self) -> bool:
        if self.blocks or self.form.container == "OGG":  # whose serial number is ours to write
            return True
        if _container(self.form) not in ("WAV", "W64"):
            return False
        # The speaker mask is ours to write: for more than two channels, libsndfile would guess it.
        return self.form.channels > 2 or not speakers.is_plain(self.form.speakers)

    @property
    def size(self) -> int:
        return sum(len(block.data) for block in self.blocks)

    def write(self, target: BinaryIO, bare: Data) -> None:
        """Copy a file that was encoded in `form`, and add the metadata."""
        _WRITERS[_container(self.form)].write(target, bare, self.form, self.blocks)


def _note(text: str, names: Iterable[str]) -> None:
    """Note the names, if any. They come from the file, so they are made short and printable."""
    distinct = list(dict.fromkeys(names))
    if not distinct:
        return
    shown = ", ".join(name[:_LONGEST_NAME] for name in distinct[:_MOST_NAMES])
    shown = "".join(letter if letter.isprintable() else "?" for letter in shown)
    if len(distinct) > _MOST_NAMES:
        shown += f" and {len(distinct) - _MOST_NAMES} more"
    note(f"{text}: {shown}")


def _mapped(found: SourceMetadata) -> list[RawBlock]:
    """Give the tags in the output's own form. What has none joins `found.tags.unmapped`."""
    container = _container(found.form)
    broadcast.extend_history(found.tags, found.history)
    if container not in ("FLAC", "OGG"):
        chapters.make_markers(found.tags, found.times)
    return _WRITERS[container].blocks_for(found)


def _with_mark(metadata: Metadata, mark: str, found: SourceMetadata) -> Metadata:
    if not mark:
        return metadata
    marked = marked_blocks(_container(found.form), metadata.blocks, mark, found)
    return replace(metadata, marked_blocks=marked)


def _of_tags(found: SourceMetadata, mark: str) -> Metadata:
    """The metadata of an output that gets nothing from its source but the speaker layout."""
    return _with_mark(Metadata(found.form, _mapped(found)), mark, found)


def carried(found: SourceMetadata, *, piped: bool = False, mark: str = "") -> Metadata:
    """Choose what the output gets, and give the notes."""
    container = _container(found.form)
    tags = found.tags
    _note("some of its metadata is damaged or too large to read, and may be lost", found.damaged)
    if piped:
        left = tags.names() + tags.unmapped
        _note("no metadata is written to a pipe, so this is left out", left)
        return Metadata(found.form, [])
    if found.container == container:
        blocks = found.blocks
        _note("the output has no place for this, which is left out", found.lost)
        if found.times.moved:
            _note("copied as it was, so any positions in it are the source's", found.opaque)
    else:
        blocks = _mapped(found)
        _note(f"{container} has no place for this, which is left out", tags.unmapped)
    _note("left out, as it is true only of the old audio", found.stale)
    _note("left out, as it lies outside the part that is written", found.outside)
    if sum(len(block.data) for block in blocks) <= _KEPT_IN_MEMORY:
        blocks = [block._replace(data=Data(bytes(block.data))) for block in blocks]
    return _with_mark(Metadata(found.form, blocks), mark, found)


def _note_layout(form: Format, same_container: bool) -> None:
    """Say so if the output cannot state its speaker layout."""
    container = _container(form)
    layout = form.speakers
    if same_container and container in ("AIFF", "CAF"):
        return  # its chunk is copied, whatever it says
    if speakers.holds(container, layout):
        return
    shown = " ".join(name or "-" for name in layout)
    text = f"{container} cannot state the speaker layout ({shown}), so it may play wrong"
    if speakers.holds("WAV", layout):
        text += ": a .wav keeps it"
    elif speakers.holds("CAF", layout):
        text += ": a .caf keeps it"
    note(text)


def _history_text(history: Mapping[str, str]) -> str:
    product = f"a2sb-trt {importlib.metadata.version('a2sb-trt')}"
    settings = [f"{name} {value}" for name, value in history.items()]
    return "; ".join([product, *settings])


def read_metadata(
    source: Path | None,
    like: Format,
    form: Format,
    times: TimeMap,
    history: Mapping[str, str],
    *,
    piped: bool = False,
    mark: str = "",
) -> Metadata:
    """Read a source's metadata for one output, and note whatever will not reach it.

    Args:
        source: The file, or None for a stream, which passes on only its speaker layout.
        like: The source's format.
        form: The output's format.
        times: The part of the source that the output holds.
        history: What is done to the audio, for a Broadcast WAV's coding history.
        piped: Whether the output is a pipe, which gets only the speaker layout.
        mark: What its tag is to say, if the output turns out to have generated audio.

    Raises:
        InputError: The source cannot be read, or the output would be too large for AIFF.
    """
    _note_layout(form, _container(like) == _container(form))
    found = SourceMetadata(form, times, broadcast.history_line(form, _history_text(history)))
    if source is None:
        return _of_tags(found, mark)
    try:
        with file_data(source) as file:
            read_source(file, like.container, found)
            metadata = carried(found, piped=piped, mark=mark)
    except OSError as error:
        raise InputError(f"it cannot be read: {first_line(error)}") from error
    except Exception as error:  # no fault in metadata is worth the audio
        _note("its metadata cannot be read, and is left out", [repr(error)])
        return _of_tags(SourceMetadata(form, times), mark)
    if form.container == "AIFF" and form.bytes_for(times.samples) + metadata.size > _LARGEST_AIFF:
        raise InputError("its audio and metadata pass AIFF's limit of 4 GB: write .wav or .flac")
    return metadata
