"""Reading gaps from label files and tables, and writing labels."""

import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from a2sb_trt import InputError
from a2sb_trt.text.labels import parse_gaps, read_gaps, write_labels
from tests.support.audio import noise, write

GAPS = [[0.5, 0.75], [61.25, 61.5]]


@pytest.fixture
def look(cli, toy_models, tmp_path):
    write(tmp_path / "long.wav", noise(62_000), 1000)

    def run(content):
        (tmp_path / "g.txt").write_bytes(content)
        words = "restore long.wav --task inpaint --gaps g.txt --dry-run --report r.json --model"
        result = cli(words, toy_models[1])
        return (
            result if result.status else json.loads((tmp_path / "r.json").read_text())["files"][0]
        )

    return run


@pytest.mark.parametrize(
    "content",
    [
        b'0.500000\t0.750000\t"click\n\\\t100.0\t4000.0\n9.0\t9.0\tpoint\n61.25\t61.5\t2\n',
        b"0,500000\t0,750000\t1\r\n61,250000\t61,500000\tcaf\xe9, encore\r\n",
        b"5E-01,0.75\r6.125E+01,61.5",
        b"0.5 0.75 one\n\n# a remark\n61.25   61.5 two\n",
        "\ufeffsep=;\nTape 1\n\nNo;End (s);Start (s)\n1;0,75;0,5\n;;\n2;61,5;61,25\n".encode(),
        'label,start_ms,end_ms\n"a,\nb",500,750\n夜,"61250","61500"\n'.encode("utf-16"),
        b"Name\tStart\tDuration\tTime Format\nM 1\t0:00.500\t0:00.250\tdecimal\n"
        b"M 2\t1:01.250\t0:00.250\t\n",
        b"#,Name,Start,End,Length\nR1,,0:00.500,0:00.750,0:00.250\nR2,,1:01.250,1:01.500,0:00.250\n",
        b"TIME,VALUE,DURATION,LABEL\n0.5,2,0.25,splice\n61.25,70,0.25,\n",
        b"Time (ms)\tValue\tDuration (ms)\n500\t2\t250\n61250\t2\t250\n",
        b"time,start,end\n12:00,0.5,0.75\n12:01,61.25,61.5\n",
        b"0.5\t0.75\t0.25\tstart, end and length\n61.25\t61.5\t0.25\t\n",
        b"0.500000\t0.750000\t1.5\n61.250000\t61.500000\t1.6\n",
        b"0.5\t0.75\t1\n61.25\t61.5\t2\n",
    ],
)
def test_label_files(look, content):
    assert look(content)["gaps"] == GAPS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"start,end\n1,2\n3,soon\n", 'line 3 has "soon"'),
        (b"n/a\t2\n3\t4\n", 'line 1 has "n/a"'),
        (b"start,end\n#VALUE!,2\n", 'line 2 has "#VALUE!"'),
        (b"start,end\n,2\n", "line 2 has no start"),
        (b"2,1\n", "line 1 ends before it starts"),
        (b"0,5,0,75\n", "head two columns start and end"),
        (b"start,end\n0,5,0,75\n", "line 2 has more cells"),
        (b"start (samples),end (samples)\n1,2\n", "in samples"),
        (b"FRAME,VALUE,DURATION,LABEL\n44100,2,2205,a\n", "in frame"),
        (b"1.0\t2\t0.05\tsplice\n", "line 1 may be a start and an end, or a time, a value"),
        (b"1.0\t2\t3\n4.0\t5\t0.05\n", "line 2 may be a start and an end"),
        (b"1.0,2,0.05,splice\n", "head two columns start and end"),
        (b"start,end,channel\n1,2,0\n", 'line 2 has "0" for a channel'),
        (b"1\t2\tzeros [a2sb channel=two]\n", 'line 1 has "two" for a channel'),
        (b"just words\n", "no line with a start and an end"),
        (b"PK\3\4\0\0xl", "not a list of gaps"),
    ],
)
def test_a_label_file_that_is_unclear_is_never_guessed_at(look, content, cause):
    assert cause in look(content).refusal()


@pytest.mark.parametrize(
    "content",
    [
        "Start (ms),End (ms)\n1500 ms,1800 ms",
        "Start (ms),End (ms)\n1.5 s,0:01.8",
        "Start (s),End (s)\n1500ms,1800 MS",
        "Start (mm:ss.ms),End (h:mm:ss.ms)\n0:01.500,0:00:01.800",
        "Start,Duration (ms)\n1.5,300 ms",
        "start,end,unit\n1500,1800,ms",
        "Start (ms) End (ms)\n1500 1800",
        "1500 ms 1800 ms click",
    ],
)
def test_a_unit_counts_once_wherever_it_stands(content):
    assert parse_gaps(content.encode()) == [(1.5, 1.8)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Start (µs),End (µs)\n1500,1800", "in us"),
        ("Start (h),End (h)\n1,1.1", "in h"),
        ("start,end,unit\n1500,1800,samples", "line 2 are in samples"),
        ("1500 ms,1800", "line 1 has only one time in ms"),
        ('Start (ms),End (ms)\n"1,500","1,800"', 'line 2 has "1,500", which may be thousands'),
        ("Start (ms);End (ms)\n1.500;1.800", 'line 2 has "1.500", which may be thousands'),
    ],
)
def test_a_unit_that_is_unclear_or_not_ours_is_refused(content, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        parse_gaps(content.encode())


@pytest.mark.parametrize(
    "total", ["Total,3.0,0.2", "TOTAL:,,0.2", ",Sum,0.2", "Average,1.5,0.1", ",3.0,0.2,in total"]
)
def test_a_row_of_totals_is_no_gap(total, caplog):
    content = f"Name,Start,Duration\none,1.0,0.1\ntwo,2.0,0.1\n{total}\n"
    assert parse_gaps(content.encode()) == [(1, 1.1), (2, 2.1)]
    assert "line 4 sums up the table" in caplog.text


def test_a_gap_that_only_resembles_a_total_is_kept(caplog):
    assert parse_gaps(b"1\t2\ttotal\n") == [(1, 2)]
    assert parse_gaps(b"Name,Start,End\nTotal dropout,1,2\n") == [(1, 2)]
    assert not caplog.text
    assert parse_gaps(b"1,1.25\n2,2.25\n3,3.5\n") == [(1, 1.25), (2, 2.25), (3, 3.5)]
    assert "line 3 is taken as a gap, but is the sum of those above" in caplog.text


@pytest.mark.parametrize(
    ("content", "channels"),
    [
        ("start,end,channel\n1,2,2\n1,2,\n1,2,all\n1,2,1.0\n1,2\n", [2, None, None, 1, None]),
        ("Ch;Time;Duration\nL;1;1\nright;1;1\nL+R;1;1\n", [1, 2, 1, 2]),
        ("Selection\tChannel\tBegin Time (s)\tEnd Time (s)\n1\t6\t1\t2\n", [6]),
        ("1\t2\tdip [a2sb channel=12], checked\n1\t2\t[A2SB channel = 1]\n", [12, 1]),
        ("1\t2\tchannel 2\n1\t2\t@2\n1\t2\t[channel=2]\n1\t2\tleft\n1\t2\t2\n", [None] * 5),
        ("start,end,channels\n1,2,2\n", [None]),
    ],
)
def test_channels_come_from_a_column_or_our_own_tag(tmp_path, content, channels):
    (tmp_path / "g.txt").write_text(content)
    assert read_gaps(tmp_path / "g.txt") == [(1, 2, c) if c else (1, 2) for c in channels]


def test_written_labels_are_audacitys_and_show_what_is_unsure(tmp_path):
    write_labels(tmp_path / "g.txt", [(1, 1.05, None, "zeros", True), (2, 2.5, 2, "click", False)])
    assert [path.read_text() for path in tmp_path.iterdir()] == [
        "1.000000\t1.050000\tzeros\n2.000000\t2.500000\tUNSURE: click [a2sb channel=2]\n"
    ]


def test_an_unsure_label_is_a_gap_only_once_its_mark_is_deleted(tmp_path, caplog):
    path = tmp_path / "g.txt"
    write_labels(path, [(1, 2, 1, "click", False), (3, 4, None, "dip", True), (5, 7, 2, "", False)])
    assert read_gaps(path) == [(3, 4)]
    assert 'leaving out 2 labels marked "UNSURE:"' in caplog.text
    path.write_text(path.read_text().replace("UNSURE:", "", 1))
    assert read_gaps(path) == [(1, 2, 1), (3, 4)]


def test_labels_replace_a_file_only_when_whole(tmp_path):
    def failing():
        yield 3, 4, None, "zeros", True
        raise KeyboardInterrupt

    write_labels(tmp_path / "g.txt", [(1, 2, None, "zeros", True)])
    with pytest.raises(KeyboardInterrupt):
        write_labels(tmp_path / "g.txt", failing())
    assert [read_gaps(path) for path in tmp_path.iterdir()] == [[(1, 2)]]


@given(
    rate=st.sampled_from([1000, 44_100, 705_600, 768_000]) | st.integers(1000, 768_000),
    gaps=st.lists(
        st.tuples(st.integers(0, 10**9), st.integers(1, 9999), st.none() | st.integers(1, 64))
    ),
)
def test_written_labels_read_back_to_the_same_samples(tmp_path, rate, gaps):
    labels = [(at / rate, (at + n) / rate, c, "full scale", True) for at, n, c in gaps]
    write_labels(tmp_path / "g.txt", labels)
    read = [(round(a * rate), round(b * rate), *c) for a, b, *c in read_gaps(tmp_path / "g.txt")]
    assert read == [(at, at + n, c) if c else (at, at + n) for at, n, c in gaps]
