"""RIFF's own text tags: the INFO list."""

from contextlib import suppress

from a2sb_trt.audio.metadata.containers.chunks import RIFF, ChunkLayout
from a2sb_trt.audio.metadata.data import Data, c_text, limited
from a2sb_trt.audio.metadata.model import Field, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import fields

_FIELDS = {
    b"INAM": "TITLE",
    b"IART": "ARTIST",
    b"IPRD": "ALBUM",
    b"ITRK": "TRACKNUMBER",
    b"IPRT": "TRACKNUMBER",
    b"ICRD": "DATE",
    b"IGNR": "GENRE",
    b"ICMT": "COMMENT",
    b"ICOP": "COPYRIGHT",
    b"IARL": "ARCHIVAL_LOCATION",
    b"ICMS": "COMMISSIONED_BY",
    b"IENG": "ENGINEER",
    b"IKEY": "KEYWORDS",
    b"ILNG": "LANGUAGE",
    b"IMED": "MEDIA",
    b"IMUS": "COMPOSER",
    b"ISBJ": "SUBJECT",
    b"ISFT": "ENCODER",
    b"ISRC": "SOURCE",  # not the recording code
    b"ISRF": "SOURCEMEDIA",
    b"ITCH": "ENCODED_BY",
    b"IGEN": "GENERATED_AUDIO",  # our own
}
# Of two codes for one field, the first is written.
_CODES = {name: code for code, name in reversed(_FIELDS.items())}
_LONGEST = 2000  # bytes of a text that libsndfile reads; a longer one hides those after it


def read(entries: Data, found: SourceMetadata, layout: ChunkLayout = RIFF) -> None:
    tags = Tags()
    with found.reading("the INFO list"):
        for code, data, _ in limited(layout.walk(entries)):
            tags.add(_FIELDS.get(code, code.decode()), c_text(found.load(data)))
    tags.fields = fields.split_totals(tags.fields)
    found.tags.merge(tags, "INFO")


def list_for(tags: Tags) -> Data:
    """Give those fields that have a code, for programs that read no ID3 in a WAV."""
    texts = {name: text.encode(errors="replace") for name, text in tags.joined().items()}
    entries = []
    for name, code in _CODES.items():
        text = texts.get(name, b"")
        if 0 < len(text) < _LONGEST:
            entries.append(RIFF.pack(code, text + b"\0"))
    return Data(b"INFO", *entries) if entries else Data()


def with_field(entries: Data, field: Field) -> Data:
    """Give a list of these entries and the field, in place of any of its name."""
    code = _CODES[field.name]
    with suppress(ValueError):  # a damaged list stays as it is, which is why ours goes first
        blocks = list(limited(RIFF.walk(entries)))
        if any(block.name == code for block in blocks):
            entries = RIFF.join(block for block in blocks if block.name != code)
    return Data(b"INFO", RIFF.pack(code, field.value.encode(errors="replace") + b"\0"), entries)
