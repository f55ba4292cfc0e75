"""ID3v1, which tinytag reads for us, and its numbered genres, which ID3v2 and MP4 use too."""

import re
from typing import BinaryIO, cast

from tinytag import TinyTag, TinyTagException

from a2sb_trt.audio.metadata.data import Data, DataFile, Unreadable, limited
from a2sb_trt.audio.metadata.model import Field, Tags

_NAMES = {"track": "TRACKNUMBER", "year": "DATE"}
_NOT_TAGS = "filename", "mime_type", "codec"
_NO_GENRE = 255
_LETTERED_GENRES = {"RX": "Remix", "CR": "Cover"}
_GENRE_CODE = "[0-9]{1,3}|RX|CR"


def read_id3v1(tag: Data) -> Tags:
    if not any(tag.peek(125, 3)):  # it is blank, and then a zero does not mean the blues
        return Tags()
    try:
        reader = cast(BinaryIO, DataFile(Data(bytes(10), tag)))
        found = TinyTag.get("tags.mp3", reader, duration=False)
    except TinyTagException as error:
        raise Unreadable from error
    texts = [
        Field(_NAMES.get(name, name.upper()), str(value))
        for name, values in found.as_dict().items()
        if isinstance(values, list) and name not in _NOT_TAGS
        for value in values
    ]
    return Tags(texts)


def numbered_genre(number: int) -> str | None:
    if not 0 <= number < _NO_GENRE:
        return None
    tag = read_id3v1(Data(b"TAG?".ljust(127, b"\0"), bytes([number])))
    return tag.joined().get("GENRE")


def _coded_genre(code: str) -> str | None:
    return _LETTERED_GENRES.get(code) or numbered_genre(int(code))


def genre_names(text: str) -> list[str]:
    """Spell out the genres that ID3v2 gives as "17", "(17)(18)" or "(4)Eurodisco"."""
    if re.fullmatch(_GENRE_CODE, text):
        return [_coded_genre(text) or text]
    words = re.sub(rf"^(?:\((?:{_GENRE_CODE})\))+", "", text)
    codes = limited(re.findall(_GENRE_CODE, text.removesuffix(words)))
    genres = [_coded_genre(code) or f"({code})" for code in dict.fromkeys(codes)]
    if words:
        genres.append(words[1:] if words.startswith("((") else words)  # the bracket is escaped
    return list(dict.fromkeys(genres))
