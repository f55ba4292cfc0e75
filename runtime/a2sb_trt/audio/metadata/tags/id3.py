"""What ID3v2's frames mean. The tag stands before an MP3, or is a chunk of WAV or AIFF."""

import re
from itertools import zip_longest

from a2sb_trt.audio.framing import ID3_HEADER_BYTES
from a2sb_trt.audio.metadata.data import Data, Unreadable, c_text, limited
from a2sb_trt.audio.metadata.model import Field, Id3Tag, Picture, SourceMetadata, Tags
from a2sb_trt.audio.metadata.tags import fields, id3_chapters, id3_frames
from a2sb_trt.audio.metadata.tags.by_tinytag import genre_names
from a2sb_trt.audio.metadata.tags.id3_frames import Id3Frame, encoded, split_string

# Each frame's name in 2.3 and in 2.2, and as a Vorbis comment. The first of a kind is written.
_TABLE = """
TIT2 TT2 TITLE, TIT1 TT1 GROUPING, TIT3 TT3 SUBTITLE, TPE1 TP1 ARTIST, TPE2 TP2 ALBUMARTIST,
TPE3 TP3 CONDUCTOR, TPE4 TP4 REMIXER, TALB TAL ALBUM, TCOM TCM COMPOSER, TEXT TXT LYRICIST,
TCON TCO GENRE, TYER TYE DATE, TDRC - DATE, TDAT TDA TDAT, TRCK TRK TRACKNUMBER,
TPOS TPA DISCNUMBER, TCOP TCR COPYRIGHT, TPUB TPB PUBLISHER, TSRC TRC ISRC, TBPM TBP BPM,
TKEY TKE KEY, TLAN TLA LANGUAGE, TMED TMT MEDIA, TENC TEN ENCODED_BY, TSSE TSS ENCODER,
TLEN TLE LENGTH, TOPE TOA ORIGINALARTIST, TOAL TOT ORIGINALALBUM, TORY TOR ORIGINALYEAR,
TDOR - ORIGINALDATE, TDRL - RELEASEDATE, TMOO - MOOD, TSST - DISCSUBTITLE, TCMP TCP COMPILATION,
TSOA TSA ALBUMSORT, TSOP TSP ARTISTSORT, TSOT TST TITLESORT, TSO2 TS2 ALBUMARTISTSORT,
TSOC TSC COMPOSERSORT, WOAR WAR WEBSITE, WCOP WCP LICENSE, COMM COM COMMENT, USLT ULT LYRICS,
TXXX TXX -, WXXX WXX URL, APIC PIC -, UFID UFI -, MLLT MLL -, TSIZ TSI -, SYLT SLT -, ETCO ETC -,
SYTC STC -, IPLS IPL -
"""
_ROWS = [row.split() for row in _TABLE.split(",")]
_MODERN = {old: frame for frame, old, _ in _ROWS}
_FIELDS = {frame: name for frame, _, name in _ROWS}
_FRAMES = {name: frame for frame, _, name in reversed(_ROWS) if name != "-" and frame[0] != "W"}
_PROSE = "COMM", "USLT"
_CREDITS = {"TMCL": "PERFORMER", "TIPL": "INVOLVEDPEOPLE", "IPLS": "INVOLVEDPEOPLE"}
_ROLES = {  # those that have a field of their own
    "arranger": "ARRANGER",
    "engineer": "ENGINEER",
    "producer": "PRODUCER",
    "mix": "MIXER",
    "dj-mix": "DJMIXER",
}
_STALE = "MLLT", "ASPI", "SEEK", "TSIZ", "AENC"  # these count the old audio's bytes
_TIMED = {"SYLT": 4, "ETCO": 0, "SYTC": 0, "POSS": 0}  # where each says what its times count
_MILLISECONDS = b"\2"
_MUSICBRAINZ = b"http://musicbrainz.org\0"


def _credits(key: str, strings: list[str]) -> list[Field]:
    """Read pairs of a role or an instrument, and a person."""
    people = []
    for role, person in zip_longest(strings[::2], strings[1::2], fillvalue=""):
        if not role or not person:
            people.append(Field(key, role or person))
        elif role.lower() in _ROLES:
            people.append(Field(_ROLES[role.lower()], person))
        else:
            people.append(Field(key, f"{person} ({role})"))
    return people


def _fields_of(name: str, raw: bytes) -> list[Field]:
    """Read a frame of text, or a link."""
    if name == "UFID":
        return [Field("MUSICBRAINZ_TRACKID", c_text(raw.removeprefix(_MUSICBRAINZ)))]
    key = _FIELDS.get(name, name)
    if not raw or (name[0] == "W" and name != "WXXX"):
        return [Field(key, c_text(raw))]
    encoding, raw = raw[0], raw[4 if name in _PROSE else 1 :]
    if name in (*_PROSE, "TXXX", "WXXX"):
        description, at = split_string(raw, encoding)
        raw, encoding = raw[at:], 0 if name == "WXXX" else encoding
        if name == "TXXX" or description.startswith("iTun"):
            key = description or name
        elif description:
            key = f"{key}:{description}"
    values = list(limited(id3_frames.strings(raw, encoding)))
    if name in _CREDITS:
        return _credits(_CREDITS[name], values)
    if name == "TCON":
        values = list(limited(genre for value in values for genre in genre_names(value)))
    return [Field(key, value) for value in values]


def _picture(data: Data, version: int) -> Picture:
    head = data.peek(2**12)
    mime, at = ("", 4) if version == 2 else split_string(head, 0, 1)
    if at >= len(head):
        raise Unreadable
    description, start = split_string(head, head[0], at + 1)
    return Picture(data.take(start, len(data) - start), mime, head[at], description)


def _text_frame(name: str, value: str) -> Id3Frame:
    kind, _, description = name.partition(":")
    if _FRAMES.get(kind) in _PROSE:
        return Id3Frame(_FRAMES[kind], encoded(description, value, language=b"XXX"))
    if name == "DATE" and not re.fullmatch("[0-9]{4}", value):
        return Id3Frame("TDRC", encoded(value))
    if name in _FRAMES:
        return Id3Frame(_FRAMES[name], encoded(value))
    return Id3Frame("TXXX", encoded(name, value))


def _is_text(name: str, data: Data) -> bool:
    if name == "UFID":
        return data.peek(len(_MUSICBRAINZ)) == _MUSICBRAINZ
    return name[0] in "TW" or name in _PROSE or name in _CREDITS


def _interpret(
    frame: Id3Frame, version: int, tags: Tags, found: SourceMetadata
) -> list[Field] | Data | None:
    """Give a text frame's fields, or else the content to write. None if the frame is dropped."""
    name, data, times = _MODERN.get(frame.name, frame.name), frame.data, found.times
    label = f"the ID3 frame {frame.name}"
    timed = name in _TIMED and (times.cut or data.peek(1, _TIMED[name]) != _MILLISECONDS)
    if name in _STALE or (timed and times.moved):
        found.stale.append(label)
        return None
    if not frame.plain(version):
        tags.unmapped.append(label)
    elif name == "APIC":
        tags.pictures.append(_picture(data, version))
    elif name == "CHAP":
        return id3_chapters.read_chapter(frame, version, tags, found)
    elif _is_text(name, data):
        return _fields_of(name, found.load(data))
    elif name != "CTOC":
        tags.unmapped.append(label)
    return data


def _whole_dates(texts: list[Field]) -> list[Field]:
    """Join the year and the day, which 2.3 holds apart."""
    known = dict(texts)
    match = re.fullmatch(r"(\d{4}) (\d\d)(\d\d)", f"{known.get('DATE')} {known.get('TDAT')}")
    if not match:
        return texts
    date = Field("DATE", f"{match[1]}-{match[3]}-{match[2]}")
    return [date if field.name == "DATE" else field for field in texts if field.name != "TDAT"]


def read(tag: Data, found: SourceMetadata) -> Data:
    """Add to `found.tags`, and give the tag to write: the same bytes, if it is all still true."""
    frames: list[Id3Frame] = []
    whole = False
    with found.reading("the ID3v2 tag"):
        for frame in limited(id3_frames.frames_of(tag, found)):
            frames.append(frame)
        whole = True
    version, tags = int.from_bytes(tag.peek(1, 3)), Tags()
    contents: list[Data | None] = [frame.data for frame in frames]
    texts: list[tuple[int, Field]] = []
    for index, frame in enumerate(frames):
        with found.reading(f"the ID3 frame {frame.name}"):
            if isinstance(result := _interpret(frame, version, tags, found), list):
                texts += [(index, field) for field in result]
            else:
                contents[index] = result
    values = fields.moved_values([field for _, field in texts], found)
    for (index, (name, old)), new in zip(texts, values, strict=True):
        tags.add(name, new or "")
        if new != old:  # only a TXXX frame can get a new value
            contents[index] = None if new is None else encoded(name, new)
    tags.fields = fields.split_totals(_whole_dates(tags.fields))
    pairs = list(zip(frames, contents, strict=True))
    gone = {id3_chapters.element(f) for f, data in pairs if data is None and f.name == "CHAP"}
    kept = [frame._replace(data=data) for frame, data in pairs if data is not None]
    for index, frame in enumerate(kept):
        if gone and frame.name == "CTOC":
            with found.reading("the ID3 frame CTOC"):
                kept[index] = id3_chapters.without_entries(frame, gone, found)
    packed = [id3_frames.packed(frame, version) for frame in kept]
    if found.id3 is None and whole and version > 2:
        found.id3 = Id3Tag(version, packed, tags)
    found.tags.merge(tags, "ID3v2")
    return tag if kept == frames else id3_frames.tag_of(packed, version)


def _picture_frame(picture: Picture) -> Id3Frame:
    text = bytes(encoded(picture.description, ""))  # the empty string ends the first
    kind = bytes([picture.kind if picture.kind < 256 else 0])
    head = text[:1] + picture.mime_type() + b"\0" + kind + text[1:].removesuffix(b"\xff\xfe")
    return Id3Frame("APIC", Data(head, picture.data))


def tag_for(tags: Tags, found: SourceMetadata) -> Data:
    """Give a tag of the source's own frames, and new ones for the rest. Empty if there are none."""
    version, frames, own = found.id3 or Id3Tag(3, [], Tags())
    rest = tags.without(own)
    found.tags.unmapped = found.tags.without(own).unmapped
    spelt = {name.upper(): name for name, _ in rest.fields if name.upper() not in _FRAMES}
    texts, new = fields.join_totals(rest.joined()), []
    if version == 3 and (day := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)", texts.get("DATE", ""))):
        texts |= {"DATE": day[1], "TDAT": day[3] + day[2]}
    new += [_text_frame(spelt.get(name, name), value) for name, value in texts.items()]
    new += id3_chapters.frames_for(rest.markers, version, found)
    frames = frames + [id3_frames.packed(frame, version) for frame in new]
    size = sum(map(len, frames))
    for picture in rest.pictures:
        frame = _picture_frame(picture)
        if size + ID3_HEADER_BYTES + len(frame.data) > id3_frames.LARGEST:
            found.tags.unmapped.append(picture.label)
            continue
        frames.append(id3_frames.packed(frame, version))
        size += len(frames[-1])
    return id3_frames.tag_of(frames, version) if frames else Data()
