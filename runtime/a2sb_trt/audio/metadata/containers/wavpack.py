"""The chunks of the WAV that a WavPack file was made from, which it stores as they were."""

from collections import defaultdict
from collections.abc import Iterator

from a2sb_trt.audio.metadata.containers import wav
from a2sb_trt.audio.metadata.containers.chunks import FORM_HEADER_BYTES, RIFF
from a2sb_trt.audio.metadata.data import Data, limited
from a2sb_trt.audio.metadata.model import SourceMetadata

# A block's header.
_BLOCK_MARK = b"wvpk"
_BLOCK_HEADER_BYTES = 32
_BLOCK_SIZE_AT = 4  # ckSize, which counts the bytes after itself
_BLOCK_SIZE_END = 8
_BLOCK_SAMPLES_AT = 20

# A sub-block's first byte, its id. Its size follows, in words of two bytes.
_ID_LARGE = 0x80  # the size has three bytes, not one
_ID_ODD_SIZE = 0x40  # the last byte is padding
_ID_FUNCTION = 0x3F
_RIFF_HEADER = 0x21
_RIFF_TRAILER = 0x22
_ALT_HEADER = 0x23  # of a file that was not a WAV


def _sub_blocks(block: Data) -> Iterator[tuple[int, Data]]:
    """Give the function and content of each."""
    at = 0
    while at < len(block):
        id_byte = block.integer("B", at)
        size_width = 3 if id_byte & _ID_LARGE else 1
        words = int.from_bytes(block.peek(size_width, at + 1), "little")
        start = at + 1 + size_width
        size = 2 * words
        if id_byte & _ID_ODD_SIZE:
            size -= 1
        yield id_byte & _ID_FUNCTION, block.take(start, size)
        at = start + 2 * words


def _wrapper_sub_blocks(file: Data) -> Iterator[tuple[int, Data]]:
    """The original's chunks lie in the blocks with no audio, and in the first that has some."""
    at = 0
    audio_seen = False
    while file.peek(len(_BLOCK_MARK), at) == _BLOCK_MARK and at + _BLOCK_HEADER_BYTES <= len(file):
        end = at + _BLOCK_SIZE_END + file.integer("<I", at + _BLOCK_SIZE_AT)
        has_audio = file.integer("<I", at + _BLOCK_SAMPLES_AT) > 0
        if not has_audio or not audio_seen:
            yield from _sub_blocks(file[at + _BLOCK_HEADER_BYTES : end])
        if has_audio:
            audio_seen = True
        at = end


def read(file: Data, found: SourceMetadata) -> None:
    parts: defaultdict[int, list[Data]] = defaultdict(list)
    for function, content in limited(_wrapper_sub_blocks(file)):
        parts[function].append(content)
    if parts[_ALT_HEADER]:
        found.tags.unmapped.append("the original file's header")
    header = Data(*parts[_RIFF_HEADER])
    trailer = Data(*parts[_RIFF_TRAILER])
    original = found.nested()
    blocks = RIFF.read(header[FORM_HEADER_BYTES:], original) + RIFF.read(trailer, original)
    wav.read_chunks(blocks, original)
    found.tags.merge(original.tags, "the original WAV")
    found.id3 = found.id3 or original.id3
