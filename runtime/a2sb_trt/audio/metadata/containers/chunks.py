"""The chunks that WAV, W64, AIFF and CAF are made of."""

import re
import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from a2sb_trt.audio.formats import INTEGER_BITS
from a2sb_trt.audio.metadata.data import MOST_ALIKE, Data, Unreadable, limited, text_of
from a2sb_trt.audio.metadata.model import RawBlock, SourceMetadata

FILLERS = b"JUNK", b"junk", b"PAD ", b"FLLR", b"filr", b"free"
# Peaks, overviews and checksums of the old samples, and descriptions of their old coding.
_PEAKS = b"PEAK", b"peak"  # libsndfile writes these anew for floats
_STALE = *_PEAKS, b"levl", b"ovwf", b"ovvw", b"DGDA", b"MD5 ", b"mext", b"hash"
_NAME = re.compile(rb"[ -~]{4}")
_WORD = re.compile(rb"[A-Za-z][A-Za-z0-9 ]{3}")  # what audio is unlikely to look like
_STRAY_TAGS = b"TAG", b"APET", b"LYRI"  # how ID3v1, APEv2 and Lyrics3 begin
NAME_BYTES = 4  # W64's names are longer, but begin with as many letters
FORM_HEADER_BYTES = 12  # "RIFF" or "FORM", the file's size, and its type, such as "WAVE"


def label(name: bytes) -> str:
    shown = text_of(name[:NAME_BYTES]).strip() if _NAME.match(name) else name.hex()
    return f"the {shown} chunk"


class _Chunk(NamedTuple):
    name: bytes
    start: int  # of its content
    size: int


@dataclass(frozen=True)
class ChunkLayout:
    """How one container frames its chunks."""

    header: str  # the struct layout of a name and a size
    align: int
    audio: bytes = b""  # the name of the chunk that holds the samples
    size_includes_header: bool = False

    def _chunk_at(self, file: Data, at: int) -> _Chunk | None:
        header_size = struct.calcsize(self.header)
        header = file.peek(header_size, at)
        if len(header) < header_size:
            return None
        name, size = struct.unpack(self.header, header)
        if self.size_includes_header:
            size -= header_size
        start = at + header_size
        room = len(file) - start
        fits = 0 <= size <= room
        if name == self.audio:  # a streamed or cut-off file has audio to its end
            return _Chunk(name, start, size if fits else room)
        is_guid = len(name) > NAME_BYTES
        if fits and (is_guid or _NAME.match(name)):
            return _Chunk(name, start, size)
        return None

    def _chunk_after(self, file: Data, end: int, padding: int) -> _Chunk | None:
        """Find the chunk that follows one whose content stops at `end`."""
        chunk = (
            self._chunk_at(file, end + padding)
            or self._chunk_at(file, end)
            or self._chunk_at(file, file.after_zeros(end))
        )
        if chunk is None:
            name = file.peek(NAME_BYTES, end + padding)
            if _WORD.match(name) and not name.startswith(_STRAY_TAGS):
                raise Unreadable
        return chunk

    def walk(self, file: Data, audio_size: int | None = None) -> Iterator[RawBlock]:
        """Give each chunk, as far as there are any. A missing pad byte is forgiven, as are zeros.

        What is not a chunk ends the walk at once, since it may be hours of audio that a wrong
        length leaves out. It is an error only if it looks like a chunk that is cut off.
        """
        trailing = False
        chunk = self._chunk_after(file, end=0, padding=0)
        while chunk is not None:
            name, start, size = chunk
            if name == self.audio and audio_size is not None:
                size = audio_size
            yield RawBlock(name, file[start : start + size], trailing)
            if name == self.audio:
                trailing = True
            chunk = self._chunk_after(file, start + size, padding=-size % self.align)

    def read(
        self, file: Data, found: SourceMetadata, audio_size: int | None = None
    ) -> list[RawBlock]:
        """Give the chunks of a file but its audio, up to any damage."""
        blocks = []
        with found.reading("the last chunks"):
            for block in limited(self.walk(file, audio_size)):
                if block.name != self.audio:
                    blocks.append(block)
        return blocks

    def head(self, name: bytes, size: int) -> bytes:
        if self.size_includes_header:
            size += struct.calcsize(self.header)
        return struct.pack(self.header, name, size)

    def pack(self, name: bytes, data: Data | bytes) -> Data:
        padding = bytes(-len(data) % self.align)
        return Data(self.head(name, len(data)), data, padding)

    def join(self, blocks: Iterable[RawBlock]) -> Data:
        return Data(*(self.pack(block.name, block.data) for block in blocks))

    def around_audio(self, bare: Data, blocks: Sequence[RawBlock], *, last: bool = False) -> Data:
        """Give a bare file's chunks with `blocks` among them. The audio may have to be `last`."""
        *own, audio = (block for block in self.walk(bare) if block.name[:NAME_BYTES] not in FILLERS)
        if last:  # nothing follows it, not even a pad byte
            return Data(
                self.join([*own, *blocks]), self.head(audio.name, len(audio.data)), audio.data
            )
        before = [block for block in blocks if not block.trailing]
        after = [block for block in blocks if block.trailing]
        return self.join([*own, *before, audio, *after])


RIFF = ChunkLayout("<4sI", align=2, audio=b"data")
Reader = Callable[[Data, SourceMetadata], Data | None]  # gives what to write in a chunk's place


def _content(block: RawBlock, reader: Reader | None, found: SourceMetadata) -> Data | None:
    """Give what to write in a chunk's place, or None to leave it out."""
    if reader is not None:
        with found.reading(label(block.name)):
            return reader(block.data, found)
    elif block.name in _STALE:
        written_anew = block.name in _PEAKS and found.form.subtype not in INTEGER_BITS
        if not written_anew:
            found.stale.append(label(block.name))
        return None
    elif block.name not in FILLERS:
        found.add_opaque(label(block.name))
    return block.data


def keep(
    blocks: Sequence[RawBlock],
    readers: dict[bytes, Reader],
    found: SourceMetadata,
    first: Sequence[bytes] = (),
) -> None:
    """Add the chunks to `found`. One that has no reader, or that is damaged, is kept as it is.

    Those named in `first` are read before the others, though all stay in their order.
    """
    early = [index for index, block in enumerate(blocks) if block.name in first]
    late = [index for index, block in enumerate(blocks) if block.name not in first]
    contents: dict[int, Data | None] = {}
    seen = Counter[bytes]()
    for index in early + late:
        block = blocks[index]
        seen[block.name] += 1
        reader = readers.get(block.name) if seen[block.name] <= MOST_ALIKE else None
        contents[index] = _content(block, reader, found)
    for index, block in enumerate(blocks):
        data = contents[index]
        if data is not None:
            found.blocks.append(block._replace(data=data))


def unchanged(chunk: Data, found: SourceMetadata) -> Data:
    """The reader for a chunk that is copied with no note."""
    return chunk


def timeless(*names: bytes) -> dict[bytes, Reader]:
    """Give the readers for chunks that hold no positions, and that no other container takes."""

    def reader(name: bytes) -> Reader:
        def read(data: Data, found: SourceMetadata) -> Data:
            found.tags.unmapped.append(label(name))
            return data

        return read

    return {name: reader(name) for name in names}


def ignored(*names: bytes) -> dict[bytes, Reader]:
    """Give the readers for chunks that are written anew for the new audio."""
    return dict.fromkeys(names, lambda data, found: None)
