"""The reader of label files and tables of gaps."""

import logging
import math
import tempfile
from pathlib import Path

from a2sb_trt.common import limits
from a2sb_trt.errors import InputError
from a2sb_trt.text.labels import read_gaps


def seeds() -> list[bytes]:
    return [
        b"0.500000\t0.750000\tUNSURE: dip [a2sb channel=2]\n\\\t100.0\t4000.0\n9.0\t9.0\tpoint\n",
        b"0,500000\t0,750000\t1\r\n61,250000\t61,500000\tcaf\xe9\r\n",
        b'TIME,VALUE,DURATION,LABEL\n1.0,2,0.05,"a,\nb"\n5E-01,2,1e-3,\n',
        b"sep=;\nTape 1\n\nChannel;End (ms);Start (ms)\nL+R;750;500\n;;\n2;61,5;61,25\n",
        b"1:23.5 1:24 one\n# a remark\n500ms 0.75s two\n",
        b"Name,Start (ms),Duration,Unit\na,1500 ms,1,s\nb,2000,100,ms\nTotal,3500,1100\n",
        "start|end|ch\n1|2|left\n".encode("utf-16"),
    ]


def run(data: bytes) -> None:
    logging.disable()
    try:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "gaps.txt")).write_bytes(data)
            gaps = read_gaps(path)
    except InputError as error:
        assert len(str(error).splitlines()) == 1
        return
    finally:
        logging.disable(logging.NOTSET)
    for start, end, *channel in gaps:
        assert 0 <= start < end < math.inf
        assert all(1 <= each <= limits.CHANNELS for each in channel)
