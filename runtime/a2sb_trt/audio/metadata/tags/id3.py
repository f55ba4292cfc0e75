"""A whole ID3v2 tag, which stands before an MP3 or is a chunk of WAV or AIFF."""

from contextlib import suppress

from a2sb_trt.audio.framing import ID3_HEADER_BYTES
from a2sb_trt.audio.metadata.data import Data, Unreadable, limited
from a2sb_trt.audio.metadata.model import (
    OTHER_PICTURE,
    Field,
    Id3Tag,
    Picture,
    SourceMetadata,
    Tags,
)
from a2sb_trt.audio.metadata.tags import fields, id3_chapters, id3_frames, id3_text
from a2sb_trt.audio.metadata.tags.id3_frames import LATIN_1, Id3Frame, encoded, split_string

_NEW_VERSION = 3  # of the tags that we make, as more programs read 2.3 than 2.4
_STALE = "MLLT", "ASPI", "SEEK", "TSIZ", "AENC"  # these count the old audio's bytes
# The frames that hold times, and where each has its time stamp format.
_TIME_FORMAT_AT = {"SYLT": 4, "ETCO": 0, "SYTC": 0, "POSS": 0}
_IN_MILLISECONDS = b"\2"  # the other format counts MPEG frames
_LONGEST_DESCRIPTION = 2**8  # bytes of a TXXX frame that are searched for its name

# APIC: the text encoding, a MIME type, the picture type, a description, and the image.
_MIME_AT = 1
_IMAGE_FORMAT_BYTES = 3  # which 2.2 has in place of the MIME type
_LONGEST_PICTURE_HEAD = 2**12
_LAST_PICTURE_TYPE = 255


def _picture(data: Data, version: int) -> Picture:
    head = data.peek(_LONGEST_PICTURE_HEAD)
    if version == 2:
        mime = ""
        type_at = _MIME_AT + _IMAGE_FORMAT_BYTES
    else:
        mime, type_at = split_string(head, LATIN_1, _MIME_AT)
    if type_at >= len(head):
        raise Unreadable
    encoding = head[0]
    description, image_start = split_string(head, encoding, type_at + 1)
    image = data.take(image_start, len(data) - image_start)
    return Picture(image, mime, head[type_at], description)


def _picture_frame(picture: Picture) -> Id3Frame:
    encoding, description = id3_frames.terminated(picture.description)
    kind = picture.kind if picture.kind <= _LAST_PICTURE_TYPE else OTHER_PICTURE
    head = bytes([encoding]) + picture.mime_type() + b"\0" + bytes([kind]) + description
    return Id3Frame("APIC", Data(head, picture.data))


def _is_stale(name: str, data: Data, found: SourceMetadata) -> bool:
    """Whether the frame is true only of the old audio. The times in a frame are not moved."""
    if name in _STALE:
        return True
    if name not in _TIME_FORMAT_AT or not found.times.moved:
        return False
    in_milliseconds = data.peek(1, _TIME_FORMAT_AT[name]) == _IN_MILLISECONDS
    return found.times.cut or not in_milliseconds


class _TagReader:
    """Reads the frames of one tag into `tags`, and brings them up to date."""

    def __init__(self, frames: list[Id3Frame], version: int, found: SourceMetadata) -> None:
        self._frames = frames
        self._version = version
        self._found = found
        self._contents: list[Data | None] = [frame.data for frame in frames]  # None if dropped
        self._texts: list[tuple[int, Field]] = []  # each with its frame's index
        self.tags = Tags()

    def read(self) -> list[Id3Frame]:
        """Give the frames to write."""
        for index, frame in enumerate(self._frames):
            with self._found.reading(f"the ID3 frame {frame.name}"):
                self._interpret(index, frame)
        self._move_texts()
        self._unlist_dropped_chapters()
        pairs = zip(self._frames, self._contents, strict=True)
        return [frame._replace(data=content) for frame, content in pairs if content is not None]

    def _interpret(self, index: int, frame: Id3Frame) -> None:
        name = id3_text.modern_name(frame.name)
        label = f"the ID3 frame {frame.name}"
        if _is_stale(name, frame.data, self._found):
            self._found.stale.append(label)
            self._contents[index] = None
        elif not frame.plain(self._version):
            self.tags.unmapped.append(label)
        elif name == "APIC":
            self.tags.pictures.append(_picture(frame.data, self._version))
        elif name == "CHAP":
            content = id3_chapters.read_chapter(frame, self._version, self.tags, self._found)
            self._contents[index] = content
        elif id3_text.is_text(name, frame.data):
            for field in id3_text.fields_of(name, self._found.load(frame.data)):
                self._texts.append((index, field))
        elif name != "CTOC":
            self.tags.unmapped.append(label)

    def _move_texts(self) -> None:
        values = fields.moved_values([field for _, field in self._texts], self._found)
        for (index, old), new in zip(self._texts, values, strict=True):
            if new is None:
                self._contents[index] = None
                continue
            self.tags.add(old.name, new)
            if new != old.value:  # only a TXXX frame can get a new value
                self._contents[index] = encoded(old.name, new)
        self.tags.fields = fields.split_totals(id3_text.with_whole_dates(self.tags.fields))

    def _unlist_dropped_chapters(self) -> None:
        """Take them out of the tables of contents."""
        dropped = set()
        for index, frame in enumerate(self._frames):
            if frame.name == "CHAP" and self._contents[index] is None:
                dropped.add(id3_chapters.element_id(frame))
        if not dropped:
            return
        for index, frame in enumerate(self._frames):
            if frame.name == "CTOC":
                with self._found.reading("the ID3 frame CTOC"):
                    self._contents[index] = id3_chapters.without_entries(
                        frame, dropped, self._found
                    )


def read(tag: Data, found: SourceMetadata) -> Data:
    """Add to `found.tags`, and give the tag to write: the same bytes, if it is all still true."""
    frames: list[Id3Frame] = []
    undamaged = False
    with found.reading("the ID3v2 tag"):
        for frame in limited(id3_frames.frames_of(tag, found)):
            frames.append(frame)
        undamaged = True
    version = id3_frames.version_of(tag)
    reader = _TagReader(frames, version, found)
    kept = reader.read()
    packed = [id3_frames.packed(frame, version) for frame in kept]
    # New frames cannot join those of 2.2, whose names are shorter.
    if found.id3 is None and undamaged and version > 2:
        found.id3 = Id3Tag(version, packed, reader.tags)
    found.tags.merge(reader.tags, "ID3v2")
    return tag if kept == frames else id3_frames.tag_of(packed, version)


def tag_for(found: SourceMetadata) -> Data:
    """Give a tag of the source's own frames, and new ones for the rest. Empty if there are none."""
    version, own_frames, own_tags = found.id3 or Id3Tag(_NEW_VERSION, [], Tags())
    rest = found.tags.without(own_tags)
    found.tags.unmapped = rest.unmapped  # the frames that have no mapping are copied
    new_frames = id3_text.frames_for(rest, version)
    new_frames += id3_chapters.frames_for(rest.markers, version, found)
    frames = own_frames + [id3_frames.packed(frame, version) for frame in new_frames]
    size = sum(len(frame) for frame in frames)
    for picture in rest.pictures:
        frame = _picture_frame(picture)
        frame_size = ID3_HEADER_BYTES + len(frame.data)
        if size + frame_size > id3_frames.LARGEST:
            found.tags.unmapped.append(picture.label)
        else:
            frames.append(id3_frames.packed(frame, version))
            size += frame_size
    return id3_frames.tag_of(frames, version) if frames else Data()


def _is_described_as(frame: Id3Frame, name: str, version: int) -> bool:
    """Whether it is the frame of text that holds a field with no frame of its own."""
    if id3_text.modern_name(frame.name) != "TXXX" or not frame.plain(version):
        return False
    head = frame.data.peek(_LONGEST_DESCRIPTION)
    with suppress(Unreadable, IndexError):
        description, _ = split_string(head, head[0], 1)
        return description.upper() == name
    return False


def with_field(tag: Data, field: Field, found: SourceMetadata) -> Data:
    """Give the tag with a field that has no frame of its own, in place of any of that name."""
    version = id3_frames.version_of(tag)
    frames = []
    for frame in limited(id3_frames.frames_of(tag, found)):
        if not _is_described_as(frame, field.name, version):
            frames.append(frame)
    frames.append(Id3Frame("TXX" if version == 2 else "TXXX", encoded(*field)))
    packed = [id3_frames.packed(frame, version) for frame in frames]
    if sum(map(len, packed)) > id3_frames.LARGEST:
        raise Unreadable
    return id3_frames.tag_of(packed, version)


def tag_beside(others: Tags, field: Field) -> Data:
    """Give a new tag for one field, in a file whose other tags are not ID3v2.

    A player that finds ID3v2 looks no further, so the title, the artist and the like are repeated.
    """
    usual = [each for each in others.fields if id3_text.has_own_frame(each.name)]
    frames = id3_text.frames_for(Tags([*usual, field]), _NEW_VERSION)
    packed = [id3_frames.packed(frame, _NEW_VERSION) for frame in frames]
    return id3_frames.tag_of(packed, _NEW_VERSION)
