"""The tags of MP4, Matroska and WMA, and ID3's lists: every value is kept, or named in a note."""

import pytest

from tests.support import tagging
from tests.support.audio import music, write
from tests.support.tagging import box, element, ffmpeg, matroska_tag, mp4_item, simple_tag

PLACE = "+48.8577-002.2950/"
TIME = "2019-05-06T07:08:09.000000Z"


@pytest.fixture
def plain(tmp_path):
    return write(tmp_path / "plain.wav", music(9000))


@pytest.fixture
def mapped(carry):
    """Gives a source's tags as its FLAC has them, without the encoder's name, and the notes."""

    def run(source):
        output, notes = carry(source, "b.flac")
        lines = tagging.metaflac(output, "--export-tags-to=-").splitlines()
        return sorted(line for line in lines if "ENCODE" not in line), notes

    return run


def given(*tags):
    return [word for tag in tags for word in ("-metadata", tag)]


def test_mdta_keys_name_their_items(mapped, plain, tmp_path):
    tags = given("venue=Hall", "title=Café", "track=7/12", f"creation_time={TIME}")
    source = ffmpeg(plain, "-movflags", "use_metadata_tags", *tags, tmp_path / "a.m4a")
    expected = "TITLE=Café", "TRACKNUMBER=7", "TRACKTOTAL=12", "VENUE=Hall"
    assert mapped(source) == ([f"CREATION_TIME={TIME}", *expected], "")


@pytest.mark.parametrize("suffix", ["m4a", "mp4", "mov", "mka"])
def test_a_recording_keeps_its_place_and_time(mapped, plain, tmp_path, suffix):
    tags = given("title=Café", f"location={PLACE}", f"creation_time={TIME}")
    source = ffmpeg(plain, *tags, tmp_path / f"a.{suffix}")
    assert mapped(source) == ([f"CREATION_TIME={TIME}", f"LOCATION={PLACE}", "TITLE=Café"], "")


def test_a_phones_keys_and_every_kind_of_item(mapped, plain, tmp_path):
    key = box(b"mdta", b"com.apple.quicktime.location.ISO6709")
    keyed = box(b"keys", (1).to_bytes(8), key), box(b"ilst", mp4_item(b"\0\0\0\1", PLACE.encode()))
    items = (
        mp4_item(b"\xa9ART", b"Band", b"Guest"),
        mp4_item(b"gnre", b"\0\x12", kind=0),
        mp4_item(b"disk", b"\0\0\0\1\0\2", kind=0),
        mp4_item(b"tmpo", b"\0\x78", kind=21),
        box(b"----", box(b"name", bytes(4), b"Shelf"), mp4_item(b"", b"B 12")[8:]),
        mp4_item(b"blob", bytes(40), kind=0),
    )
    user_data = box(b"udta", box(b"meta", bytes(4), box(b"ilst", *items)), box(b"Xtra", b"?"))
    source = ffmpeg(plain, tmp_path / "a.m4a")
    tags, notes = mapped(tagging.with_movie_boxes(source, box(b"meta", *keyed), user_data))
    expected = "ARTIST=Band", "ARTIST=Guest", "BPM=120", "DISCNUMBER=1", "DISCTOTAL=2", "GENRE=Rock"
    assert tags == [*expected, f"LOCATION={PLACE}", "SHELF=B 12"]
    assert notes.endswith("left out: the MP4 tag BLOB, the MP4 box Xtra")


@pytest.mark.parametrize("suffix", ["mka", "nut"])
def test_a_track_keeps_its_title_beside_the_files(mapped, plain, tmp_path, suffix):
    titles = "-metadata", "title=Concert", "-metadata:s:a", "title=Stage left"
    source = ffmpeg(plain, *titles, "-c:a", "flac", tmp_path / f"a.{suffix}")
    assert mapped(source) == (["TITLE=Concert", "TRACK_TITLE=Stage left"], "")


@pytest.mark.parametrize("last", [False, True])
def test_matroskas_album_and_track_keep_their_own_tags(mapped, plain, tmp_path, last):
    album = {b"TITLE": b"Tape", b"ARTIST": b"Various", b"TOTAL_PARTS": b"12", b"GENRE": b"Jazz"}
    french = element("447A", b"fre"), element("4484", b"\0")
    levels = (
        matroska_tag(50, *map(simple_tag, album, album.values()), simple_tag(b"COMMENT", b"Box")),
        matroska_tag(
            30,
            simple_tag(b"TITLE", b"Night"),
            simple_tag(b"TITLE", b"Nuit", *french),
            simple_tag(b"ARTIST", b"The Band", simple_tag(b"SORT_WITH", b"Band")),
            simple_tag(b"ARTIST", b"Guest"),
            simple_tag(b"COMMENT", b"Live"),
            simple_tag(b"MCDI", b"", element("4485", b"\1\2")),
        ),
        matroska_tag(30, simple_tag(b"TITLE", b"Another's"), target=element("63C5", b"\x63")),
        matroska_tag(30, simple_tag(b"MOOD", b"Calm"), target=element("63C4", b"\1")),
    )
    tags, notes = mapped(tagging.matroska_with_tags(tmp_path / "a.mka", plain, *levels, last=last))
    assert set(tags) == {
        *("ALBUM=Tape", "ALBUMARTIST=Various", "ALBUM_COMMENT=Box", "TRACKTOTAL=12", "GENRE=Jazz"),
        *("TITLE=Night", "TITLE-FRE=Nuit", "COMMENT=Live"),
        *("ARTIST=The Band", "ARTIST/SORT_WITH=Band", "ARTIST=Guest"),
    }
    assert notes.endswith("left out: MCDI, the MOOD of a chapter")


def test_a_wma_keeps_every_value_of_a_tag(mapped, plain, tmp_path):
    source = ffmpeg(plain, *given("artist=Band", "album=Tape", "genre=Rock"), tmp_path / "a.wma")
    records = (
        ("Author", 0, "Bérubé\0".encode("utf-16-le")),
        ("WM/Genre", 0, "Jazz\0".encode("utf-16-le")),
        ("WM/Track", 3, (6).to_bytes(4, "little")),
        ("WM/MCDI", 1, b"\1\2"),
    )
    tags, notes = mapped(tagging.with_wma_records(source, *records))
    artists = "ARTIST=Band", "ARTIST=Bérubé"
    assert tags == ["ALBUM=Tape", *artists, "GENRE=Jazz", "GENRE=Rock", "TRACKNUMBER=7"]
    assert notes.endswith("left out: WM/MCDI")


@pytest.mark.parametrize(
    ("frame", "text", "expected"),
    [
        (b"TCON", b"(17)(18)", ["GENRE=Rock", "GENRE=Techno"]),
        (b"TCON", b"(4)(RX)Eurodisco", ["GENRE=Disco", "GENRE=Eurodisco", "GENRE=Remix"]),
        (b"TCON", b"(17)Rock\x0018", ["GENRE=Rock", "GENRE=Techno"]),
        (b"TCON", b"(250)((odd)", ["GENRE=(250)", "GENRE=(odd)"]),
        (b"TMCL", b"piano\0Ada\0bass\0Bo", ["PERFORMER=Ada (piano)", "PERFORMER=Bo (bass)"]),
        (b"TIPL", b"producer\0Ada\0tea\0Bo", ["INVOLVEDPEOPLE=Bo (tea)", "PRODUCER=Ada"]),
        (b"IPLS", b"mix\0Ada\0\0Bo", ["INVOLVEDPEOPLE=Bo", "MIXER=Ada"]),
    ],
)
def test_id3s_genres_and_credits(mapped, tmp_path, frame, text, expected):
    source = write(tmp_path / "a.mp3", music(9000))
    source.write_bytes(tagging.id3_tag([(frame, b"\0" + text)], 4) + source.read_bytes())
    assert mapped(source) == (expected, "")
