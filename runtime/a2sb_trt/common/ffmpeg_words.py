"""The names of files in the ffmpeg command that a note gives. See `audio/remux.py`."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from a2sb_trt.common.system import shell_word


def _word(path: Path) -> str:
    """A path as a shell passes it on, and as ffmpeg takes it for no option and no protocol."""
    text = str(path)
    if not path.is_absolute() and (text.startswith("-") or ":" in text):
        text = f"{os.curdir}{os.sep}{text}"
    return shell_word(text)


class FileWords(NamedTuple):
    """The command's three files, each quoted."""

    source: str
    result: str
    new_video: str

    @classmethod
    def of(cls, source: Path, result: Path) -> "FileWords":
        new_video = result.with_name(f"{result.stem.removesuffix('.restored')}.restored.mkv")
        return cls(_word(source), _word(result), _word(new_video))

    def replace_with(self, others: "FileWords", text: str) -> str:
        """Give a note as it would be if the files had other names."""
        new_words = dict(zip(self, others, strict=True))
        any_word = "|".join(map(re.escape, self))
        return re.sub(any_word, lambda match: new_words[match[0]], text)
