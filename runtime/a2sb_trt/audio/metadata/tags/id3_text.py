"""What ID3v2's frames of text mean, as fields under their Vorbis names."""

import re
from itertools import chain, zip_longest

from a2sb_trt.audio.metadata.data import Data, c_text, limited
from a2sb_trt.audio.metadata.model import Field, Tags
from a2sb_trt.audio.metadata.tags import fields, id3_frames
from a2sb_trt.audio.metadata.tags.by_tinytag import genre_names
from a2sb_trt.audio.metadata.tags.id3_frames import LATIN_1, Id3Frame, encoded, split_string

# Each frame's name in 2.3 or 2.4, its name in 2.2, and its field's. "" where there is none.
_NAMES = [
    ("TIT2", "TT2", "TITLE"),
    ("TIT1", "TT1", "GROUPING"),
    ("TIT3", "TT3", "SUBTITLE"),
    ("TPE1", "TP1", "ARTIST"),
    ("TPE2", "TP2", "ALBUMARTIST"),
    ("TPE3", "TP3", "CONDUCTOR"),
    ("TPE4", "TP4", "REMIXER"),
    ("TALB", "TAL", "ALBUM"),
    ("TCOM", "TCM", "COMPOSER"),
    ("TEXT", "TXT", "LYRICIST"),
    ("TCON", "TCO", "GENRE"),
    ("TYER", "TYE", "DATE"),
    ("TDRC", "", "DATE"),
    ("TDAT", "TDA", "TDAT"),
    ("TRCK", "TRK", "TRACKNUMBER"),
    ("TPOS", "TPA", "DISCNUMBER"),
    ("TCOP", "TCR", "COPYRIGHT"),
    ("TPUB", "TPB", "PUBLISHER"),
    ("TSRC", "TRC", "ISRC"),
    ("TBPM", "TBP", "BPM"),
    ("TKEY", "TKE", "KEY"),
    ("TLAN", "TLA", "LANGUAGE"),
    ("TMED", "TMT", "MEDIA"),
    ("TENC", "TEN", "ENCODED_BY"),
    ("TSSE", "TSS", "ENCODER"),
    ("TLEN", "TLE", "LENGTH"),
    ("TOPE", "TOA", "ORIGINALARTIST"),
    ("TOAL", "TOT", "ORIGINALALBUM"),
    ("TORY", "TOR", "ORIGINALYEAR"),
    ("TDOR", "", "ORIGINALDATE"),
    ("TDRL", "", "RELEASEDATE"),
    ("TMOO", "", "MOOD"),
    ("TSST", "", "DISCSUBTITLE"),
    ("TCMP", "TCP", "COMPILATION"),
    ("TSOA", "TSA", "ALBUMSORT"),
    ("TSOP", "TSP", "ARTISTSORT"),
    ("TSOT", "TST", "TITLESORT"),
    ("TSO2", "TS2", "ALBUMARTISTSORT"),
    ("TSOC", "TSC", "COMPOSERSORT"),
    ("WOAR", "WAR", "WEBSITE"),
    ("WCOP", "WCP", "LICENSE"),
    ("COMM", "COM", "COMMENT"),
    ("USLT", "ULT", "LYRICS"),
    ("TXXX", "TXX", ""),
    ("WXXX", "WXX", "URL"),
    ("APIC", "PIC", ""),
    ("UFID", "UFI", ""),
    ("MLLT", "MLL", ""),
    ("TSIZ", "TSI", ""),
    ("SYLT", "SLT", ""),
    ("ETCO", "ETC", ""),
    ("SYTC", "STC", ""),
    ("IPLS", "IPL", ""),
]
_MODERN_NAMES = {old: frame for frame, old, _ in _NAMES if old}
_FIELD_NAMES = {frame: field for frame, _, field in _NAMES if field}
# Of two frames for one field, the first is written. A link is written as a TXXX frame.
_FRAME_NAMES = {
    field: frame for frame, field in reversed(_FIELD_NAMES.items()) if not frame.startswith("W")
}

_PROSE = "COMM", "USLT"  # these have a language after their text encoding
_DESCRIBED = *_PROSE, "TXXX", "WXXX"  # and these a description before their text
_UNKNOWN_LANGUAGE = b"XXX"
_CREDITS = {"TMCL": "PERFORMER", "TIPL": "INVOLVEDPEOPLE", "IPLS": "INVOLVEDPEOPLE"}
_ROLES = {  # those that have a field of their own
    "arranger": "ARRANGER",
    "engineer": "ENGINEER",
    "producer": "PRODUCER",
    "mix": "MIXER",
    "dj-mix": "DJMIXER",
}
_MUSICBRAINZ = b"http://musicbrainz.org\0"  # the owner of a UFID frame


def modern_name(name: str) -> str:
    """Give a frame of 2.2 the name that it has in 2.3."""
    return _MODERN_NAMES.get(name, name)


def is_text(name: str, data: Data) -> bool:
    """Whether `fields_of` reads this frame."""
    if name == "UFID":
        return data.peek(len(_MUSICBRAINZ)) == _MUSICBRAINZ
    return name.startswith(("T", "W")) or name in _PROSE or name in _CREDITS


def has_own_frame(field_name: str) -> bool:
    """Whether ID3 has a frame for the field. A total shares that of its number."""
    return field_name.upper() in (*_FRAME_NAMES, "TRACKTOTAL", "DISCTOTAL")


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


def _genres(strings: list[str]) -> list[str]:
    spelt_out = chain.from_iterable(genre_names(text) for text in strings)
    return list(limited(spelt_out))


def _described_key(name: str, description: str) -> str:
    """Name the field of a frame that has a description, as "COMMENT:liner notes" is."""
    if name == "TXXX":
        return description or name
    if description.startswith("iTun"):  # iTunes keeps its own fields in comments
        return description
    if description:
        return f"{_FIELD_NAMES[name]}:{description}"
    return _FIELD_NAMES[name]


def fields_of(name: str, raw: bytes) -> list[Field]:
    """Read a frame of text, or a link."""
    if name == "UFID":
        return [Field("MUSICBRAINZ_TRACKID", c_text(raw.removeprefix(_MUSICBRAINZ)))]
    key = _FIELD_NAMES.get(name, name)
    is_bare_link = name.startswith("W") and name != "WXXX"  # it has no text encoding
    if is_bare_link or not raw:
        return [Field(key, c_text(raw))]
    encoding = raw[0]
    at = 1
    if name in _PROSE:
        at += len(_UNKNOWN_LANGUAGE)
    if name in _DESCRIBED:
        description, at = split_string(raw, encoding, at)
        key = _described_key(name, description)
    if name == "WXXX":
        encoding = LATIN_1  # the stated one was only for the description
    values = list(limited(id3_frames.strings(raw[at:], encoding)))
    if name in _CREDITS:
        return _credits(_CREDITS[name], values)
    if name == "TCON":
        values = _genres(values)
    return [Field(key, value) for value in values]


def with_whole_dates(texts: list[Field]) -> list[Field]:
    """Join the year and the day, which 2.3 holds apart: TDAT is DDMM."""
    known = dict(texts)
    year = known.get("DATE", "")
    day_and_month = re.fullmatch(r"(\d\d)(\d\d)", known.get("TDAT", ""))
    if not day_and_month or not re.fullmatch(r"\d{4}", year):
        return texts
    day, month = day_and_month.groups()
    date = Field("DATE", f"{year}-{month}-{day}")
    others = [field for field in texts if field.name != "TDAT"]
    return [date if field.name == "DATE" else field for field in others]


def _with_split_date(texts: dict[str, str]) -> dict[str, str]:
    date = re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)", texts.get("DATE", ""))
    if not date:
        return texts
    year, month, day = date.groups()
    return texts | {"DATE": year, "TDAT": day + month}


def _frame(name: str, value: str) -> Id3Frame:
    kind, _, description = name.partition(":")
    if _FRAME_NAMES.get(kind) in _PROSE:
        return Id3Frame(_FRAME_NAMES[kind], encoded(description, value, language=_UNKNOWN_LANGUAGE))
    if name == "DATE" and not re.fullmatch("[0-9]{4}", value):  # TYER holds only a year
        return Id3Frame("TDRC", encoded(value))
    if name in _FRAME_NAMES:
        return Id3Frame(_FRAME_NAMES[name], encoded(value))
    return Id3Frame("TXXX", encoded(name, value))


def frames_for(tags: Tags, version: int) -> list[Id3Frame]:
    """Give a frame for each field. One with no frame of its own keeps the spelling of its name."""
    spellings = {name.upper(): name for name, _ in tags.fields if name.upper() not in _FRAME_NAMES}
    texts = fields.join_totals(tags.joined())
    if version == 3:
        texts = _with_split_date(texts)
    return [_frame(spellings.get(name, name), value) for name, value in texts.items()]
