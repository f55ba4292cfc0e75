"""ID3v1, which tinytag reads for us, and its numbered genres, which ID3v2 and MP4 use too."""

import re
from typing import BinaryIO, cast

from tinytag import TinyTag, TinyTagException

from a2sb_trt.audio.framing import ID3_HEADER_BYTES, ID3V1_BYTES
from a2sb_trt.audio.metadata.data import Data, DataFile, Unreadable, limited
from a2sb_trt.audio.metadata.model import Field, Tags

_NAMES = {"track": "TRACKNUMBER", "year": "DATE"}
_NOT_TAGS = "filename", "mime_type", "codec"
_MARK = b"TAG"
_GENRE_AT = ID3V1_BYTES - 1
_NO_GENRE = 255
_LETTERED_GENRES = {"RX": "Remix", "CR": "Cover"}
_GENRE_CODE = "[0-9]{1,3}|RX|CR"


def read_id3v1(tag: Data) -> Tags:
    if not any(bytes(tag[len(_MARK) : ID3V1_BYTES])):
        return Tags()  # it is blank, so its genre of 0 does not mean the blues
    try:
        # The zeros show tinytag that no ID3v2 tag opens the file.
        reader = cast(BinaryIO, DataFile(Data(bytes(ID3_HEADER_BYTES), tag)))
        found = TinyTag.get("tags.mp3", reader, duration=False)
    except TinyTagException as error:
        raise Unreadable from error
    texts = []
    for key, values in found.as_dict().items():
        if isinstance(values, list) and key not in _NOT_TAGS:
            name = _NAMES.get(key, key.upper())
            texts += [Field(name, str(value)) for value in values]
    return Tags(texts)


def numbered_genre(number: int) -> str | None:
    """Look a genre up in tinytag's list, which is private, by having it read a made-up tag."""
    if not 0 <= number < _NO_GENRE:
        return None
    title = b"?"  # so that the tag is not blank
    tag = (_MARK + title).ljust(_GENRE_AT, b"\0") + bytes([number])
    return read_id3v1(Data(tag)).joined().get("GENRE")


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
