"""Valid files from every encoder at hand lose no frame, and give their own decoder's samples."""

import re
import struct

import numpy as np
import pytest

from a2sb_trt import InputError
from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.signal import UNKNOWN_LENGTH
from tests.support import flac
from tests.support.audio import music, read, write
from tests.support.recordings import FFMPEG_9, assert_same, program, read_twice

pytestmark = pytest.mark.slow

SAMPLES = 70_000
SIZES = [4096, 2048, 2048, 4096, 1024, 1024, 2048, 16, 4608, 333] * 2
THREE = "-af pan=3c|c0=c0|c1=0.5*c1|c2=0.1*c0"
FOUR = "-af pan=4c|c0=c0|c1=0.5*c1|c2=0.1*c0|c3=0.3*c1"

# Options of the ffmpeg program, by the name of what they make of the source.
ENCODED = {
    "a.flac": "",
    "small.flac": "-frame_size 100",
    "deep.flac": "-sample_fmt s32 -ar 96000",
    "a.mp3": "",
    "high.mp3": "-b:a 320k",
    "variable.mp3": "-q:a 5",
    "low.mp3": "-ar 16000 -b:a 16k",
    "bare.mp3": "-b:a 64k -write_xing 0 -id3v2_version 0",
    "bare-high.mp3": "-b:a 256k -write_xing 0 -id3v2_version 0",
    "a.mp2": "-b:a 128k",
    "high.mp2": "-b:a 384k",
    "a.ac3": "-b:a 192k",
    "high.ac3": "-b:a 384k",
    "32k.ac3": "-ar 32000",
    "surround.ac3": "-ar 48000 -ac 6",
    "a.eac3": "-b:a 96k",
    "high.eac3": "-b:a 448k",
    "a.dts": "-strict -2",
    "a.aac": "-aac_coder fast -b:a 64k",
    "high.aac": "-aac_coder fast -b:a 256k",
    "a.latm": "-aac_coder fast",
    "a.m4a": "-aac_coder fast",
    "fragments.mp4": "-aac_coder fast -movflags empty_moov -frag_duration 200000",
    "alac.m4a": "-c:a alac",
    "flac.mp4": "-c:a flac -strict -2",
    "ac3.mp4": "-c:a ac3",
    "pcm.mov": "-c:a pcm_s24be",
    "ima.mov": "-c:a adpcm_ima_qt",
    "a.ogg": "-page_duration 300000",
    "low.ogg": "-q:a 0",
    "flac.oga": "-c:a flac",
    "a.spx": "-ar 16000",
    "a.opus": "-page_duration 300000",
    "short.opus": "-frame_duration 2.5",
    "long.opus": "-frame_duration 120",
    "discrete.opus": f"{THREE} -mapping_family 255",
    "ambisonic.opus": f"{FOUR} -mapping_family 2",
    "six.opus": "-af pan=6c|c0=c0|c1=0.5*c1|c2=0.1*c0|c5=0.3*c1 -mapping_family 255 -t 0.5",
    "a.webm": "-cluster_time_limit 200",
    "live.webm": "-live 1 -frame_duration 60",
    "vorbis.webm": "-c:a libvorbis",
    "video.webm": "-map 1 -c:v libvpx -cluster_time_limit 200",
    "flac.mka": "-c:a flac",
    "mp3.mka": "-c:a libmp3lame -q:a 5",
    "ac3.mka": "-c:a ac3",
    "pcm.mka": "-c:a pcm_s16le",
    "truehd.mka": "-c:a truehd -strict -2 -t 0.3",
    "a.ts": "",
    "aac.ts": "-c:a aac -aac_coder fast",
    "ac3.ts": "-c:a ac3",
    "a.m2ts": "-c:a ac3",
    "a.mpg": "",
    "a.vob": "-c:a pcm_dvd -ar 48000",
    "a.flv": "-c:a libmp3lame",
    "adpcm.flv": "-c:a adpcm_swf",
    "a.wma": "",
    "a.rm": "",
    "a.nut": "-c:a flac",
    "ms.avi": "-c:a adpcm_ms",
    "mp3.avi": "-c:a libmp3lame",
    "pcm.avi": "-c:a pcm_s16le",
    "ac3.avi": "-c:a ac3",
    "video.avi": "-map 1 -c:v mpeg4 -c:a adpcm_ms",
    "mp3.wav": "-c:a libmp3lame",
    "ac3.wav": "-c:a ac3",
    "yamaha.wav": "-c:a adpcm_yamaha",
    "alac.caf": "-c:a alac",
    "a.wv": "",
    "a.tta": "",
    "a.adx": "",
}
# Other encoders' commands, which end with the name of what they make.
OTHER_ENCODERS = [
    *(f"flac --lax -b {size} source.wav -o blocks-{size}.flac" for size in (16, 1000, 1152, 65535)),
    "flac -8 --no-seektable source.wav -o best.flac",
    "flac --ogg source.wav -o xiph.oga",
    "oggenc -q -1 source.wav -o xiph-low.ogg",
    "oggenc --managed -b 160 source.wav -o xiph-managed.ogg",
    "opusenc --hard-cbr --framesize 10 source.wav xiph-constant.opus",
    "opusenc --bitrate 12 --framesize 60 source.wav xiph-low.opus",
    "lame -V 2 source.wav lame-variable.mp3",
    "lame -p --abr 96 source.wav lame-checksums.mp3",
    "lame -t --nores source.wav lame-bare.mp3",
    "wavpack -hh source.wav -o best.wv",
    "wavpack -b3 source.wav -o hybrid.wv",
    "wavpack --blocksize=1000 source.wav -o blocks.wv",
]
BY_LIBSNDFILE = {
    "sndfile-16.caf": "ALAC_16",
    "sndfile-24.caf": "ALAC_24",
    "sndfile-ms.wav": "MS_ADPCM",
    "sndfile-ulaw.wav": "ULAW",
    "sndfile-ima.aiff": "IMA_ADPCM",
    "sndfile.voc": "PCM_16",
    "sndfile.flac": "PCM_24",
}
CUT = ["a.flac", "a.mp3", "variable.mp3", "a.mp2", "a.ac3", "a.aac", "a.m4a", "alac.m4a", "a.ogg"]
CUT += ["low.ogg", "a.opus", "flac.oga", "a.webm", "vorbis.webm", "flac.mka", "a.ts", "a.wma"]
CUT += ["a.flv", "ms.avi"]
COPIED = {f"cut-{name}": f"-ss 0.7 -i {name}" for name in CUT}
COPIED |= {f"start-{name}": f"-t 0.7 -i {name}" for name in ("a.mp3", "a.m4a", "a.ogg", "a.webm")}
COPIED["barely-cut.ogg"] = "-ss 0.01 -i a.ogg"
COPIED |= {f"late-{name}": f"-ss 1.5 -i {name}" for name in ("a.ogg", "low.ogg", "a.opus")}
# Changes to the timestamps, in milliseconds, none of which is a pause.
UNEVEN = {
    "one-late": r"eq(N\\,40)*19",
    "one-frame-late": r"eq(N\\,40)*20",
    "last-late": r"gte(N\\,79)*400",
    "random": "random(0)*19",
    "drifting": "N/2",
    "hurrying": "0-N/2",
    "bursts": r"0-mod(N\\,25)*19",
    "stepped": r"gte(N\\,40)*7",
}
RETIMED = {f"{name}.webm": ("a.webm", shift) for name, shift in UNEVEN.items()}
RETIMED["random.mka"] = ("ac3.mka", UNEVEN["random"])
RETIMED["drifting.m4a"] = ("alac.m4a", "N*1000")  # in samples
RETIMED["random.flv"] = ("a.flv", UNEVEN["random"])
# Jumps that the next timestamps confirm, and the length of each pause in samples.
PAUSED = {
    "paused.webm": ("a.webm", r"gte(N\\,40)*400", [19_200]),
    "brief.webm": ("a.webm", r"gte(N\\,40)*40", [1920]),
    "halting.webm": ("a.webm", r"gte(N\\,40)*333+gte(N\\,43)*6000", [15_984, 288_000]),
    "paused.mka": ("flac.mka", r"gte(N\\,5)*1000", [44_100]),
    "paused.flv": ("a.flv", r"gte(N\\,20)*1000", [44_100]),
    "paused.ts": ("a.ts", r"gte(N\\,28)*90000", [44_100]),
    "paused.m2ts": ("a.m2ts", r"gte(N\\,21)*90000", [44_100]),
    "paused.wma": ("a.wma", r"gte(N\\,20)*1000", [44_100]),
    "paused.m4a": ("alac.m4a", r"gte(N\\,5)*30000", [30_000]),
}
# Files joined end to end, that one decoder plays through.
JOINED = {
    "rising.ac3": "a.ac3 high.ac3",
    "falling.ac3": "high.ac3 a.ac3",
    "changing.eac3": "a.eac3 high.eac3 a.eac3",
    "changing.mp2": "a.mp2 high.mp2 a.mp2",
    "changing.mp3": "bare.mp3 bare-high.mp3 bare.mp3",
    "changing.aac": "a.aac high.aac a.aac",
    "tagged.aac": "a.aac tag a.aac",
    "twice.ts": "a.ts a.ts",
    "twice-ac3.ts": "ac3.ts ac3.ts",
    "twice.mpg": "a.mpg a.mpg",
    "twice.webm": "live.webm live.webm",
}
CHAINS = [
    "a.flac small.flac blocks-1000.flac uneven.flac",
    "a.ogg xiph-low.ogg cut-a.ogg low.ogg",
    "a.opus xiph-low.opus short.opus",
    "discrete.opus discrete.opus",
    "a.mp3 lame-variable.mp3 high.mp3",
]
BUILT = ["uneven.flac", "early-uneven.flac", "no-length.flac", "headless.flac", "stereo.8svx"]
NAMES = [*ENCODED, *BY_LIBSNDFILE, *COPIED, *RETIMED, *JOINED, *BUILT]
NAMES += [line.split()[-1] for line in OTHER_ENCODERS]
# Stream copy leaves the length of the whole in this one's header.
NOTES = {"cut-a.flac": "its header gives 1.587 s and it holds 0.960 s"}

# The formats' own decoders. The ffmpeg program decodes the rest. oggdec drops a sound frame from
# the middle of a file that was cut by stream copy, and opusdec reads only speaker layouts.
DECODERS = {
    r"(?!headless|cut).*\.flac|xiph\.oga": "flac -d {} -o {}",
    r"(?!cut|late|barely).*\.ogg": "oggdec {} -o {}",
    r"(?!discrete|ambisonic|six).*\.opus": "opusdec --float --rate 48000 {} {}",
    r".*\.wv": "wvunpack {} -o {}",
}
LOSSLESS = r".*(flac|alac|pcm|truehd|sndfile|\.oga|\.wv|\.tta|\.8svx|\.nut).*"


def own_decoder(name):
    return next((line for names, line in DECODERS.items() if re.fullmatch(names, name)), None)


def stereo_8svx(samples):
    chunks = struct.pack(">4s4IHBBI", b"VHDR", 20, len(samples), 0, 0, 22_050, 1, 0, 2**16)
    chunks += struct.pack(">4sII", b"CHAN", 4, 6)
    chunks += struct.pack(">4sI", b"BODY", samples.size) + samples.T.astype(np.int8).tobytes()
    return struct.pack(">4sI4s", b"FORM", len(chunks) + 4, b"8SVX") + chunks


def build(folder):
    samples = read(folder / "source.wav") * 2**15
    frames = flac.uneven(samples, SIZES)[1:]
    contents = [
        flac.uneven(samples, SIZES),
        flac.uneven(samples, SIZES, variable=False),
        [flac.header(SIZES, 0), *frames],
        frames,
        [stereo_8svx(samples // 256)],
    ]
    for name, parts in zip(BUILT, contents, strict=True):
        (folder / name).write_bytes(b"".join(parts))


def ffmpeg_each(folder, jobs):
    """Runs many (input, output) pairs of words in one process, which takes long to start."""
    inputs = " ".join(source for source, _ in jobs)
    outputs = " ".join(f"-map {index}:a {output}" for index, (_, output) in enumerate(jobs))
    program(f"ffmpeg -v error {inputs} {outputs}", folder)


def joined(folder, names):
    return b"".join((folder / name).read_bytes() for name in names.split())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds each file, and its decoder's samples as NAME.wav."""
    folder = tmp_path_factory.mktemp("valid")
    write(folder / "source.wav", 0.7 * music(SAMPLES, channels=2))
    video = "-f lavfi -i testsrc=duration=2:size=32x32:rate=5"
    outputs = " ".join(f"-map 0 {words} {name}" for name, words in ENCODED.items())
    program(f"ffmpeg -v error -i source.wav {video} {outputs}", folder)
    for line in OTHER_ENCODERS:
        program(line, folder)
    copies = [(words, f"-c copy {name}") for name, words in COPIED.items()]
    for name, (source, shift) in RETIMED.items():
        copies.append((f"-i {source}", f"-c copy -bsf:a setts=ts=TS+{shift} {name}"))
    for name, (source, shift, _) in PAUSED.items():
        copies.append((f"-i {source}", f"-c copy -bsf:a setts=ts=TS+{shift} {name}"))
    ffmpeg_each(folder, copies)
    (folder / "tag").write_bytes(b"ID3\4\0\0\0\0\0\x3f" + bytes(63))
    for name, parts in JOINED.items():
        (folder / name).write_bytes(joined(folder, parts))
    build(folder)
    for name, subtype in BY_LIBSNDFILE.items():
        write(folder / name, read(folder / "source.wav"), subtype=subtype)
    for name in filter(own_decoder, NAMES):
        program(own_decoder(name).format(name, f"{name}.wav"), folder)
    rest = [name for name in NAMES if not own_decoder(name) and name not in BY_LIBSNDFILE]
    ffmpeg_each(folder, [(f"-i {name}", f"-c:a pcm_f32le {name}.wav") for name in rest])
    return folder


def tolerance(name):
    return 0 if re.fullmatch(LOSSLESS, name) else 1e-4


@pytest.mark.parametrize("name", NAMES)
def test_a_valid_file_gives_its_own_decoders_samples(folder, tmp_path, name):
    found = read_twice(tmp_path, (folder / name).read_bytes())
    assert found.lost == []
    assert NOTES[name] in found.notes[0] if name in NOTES else found.notes == []
    reference = name if name in BY_LIBSNDFILE else f"{name}.wav"
    expected = read(folder / reference)
    if FFMPEG_9 and name.endswith(("a.m4a", "late-low.ogg")):  # it leaves out their padding
        expected = expected[: max(len(found.audio), len(expected) - 1023)]
    assert_same(found.audio, expected, tolerance(name))


@pytest.mark.parametrize("names", CHAINS)
def test_a_chain_gives_each_tracks_samples(folder, tmp_path, names):
    found = read_twice(tmp_path, joined(folder, names))
    assert (found.lost, found.notes) == ([], [])
    tracks = [read(folder / f"{name}.wav") for name in names.split()]
    assert_same(found.audio, np.concatenate(tracks), tolerance(names))


def test_a_tag_between_joined_ac3_files_costs_no_frame(folder, tmp_path):
    found = read_twice(tmp_path, joined(folder, "a.ac3 tag high.ac3"))
    assert (found.lost, found.notes) == ([], [])
    assert_same(found.audio, read(folder / "rising.ac3.wav"), tolerance("rising.ac3"))


@pytest.mark.parametrize("name", PAUSED)
def test_a_pause_in_the_timestamps_is_silence_between_all_the_frames(folder, tmp_path, name):
    source, _, lengths = PAUSED[name]
    found = read_twice(tmp_path, (folder / name).read_bytes())
    file = AudioFile(folder / name)
    list(file.blocks(0, UNKNOWN_LENGTH))
    millisecond = file.rate / 1000
    assert [len(pause) for pause in file.pauses] == pytest.approx(lengths, abs=millisecond)
    paused = np.concatenate(file.pauses)
    assert not found.audio[paused].any()
    assert_same(
        np.delete(found.audio, paused, 0), read(folder / f"{source}.wav"), tolerance(source)
    )
    [note] = found.notes
    assert "a pause, kept as silence" in note and found.lost == []


@pytest.mark.parametrize("name", ["paused.webm", "brief.webm", "one-late.webm"])
def test_a_job_fills_no_pause_and_no_jitter(folder, restore, tmp_path, name):
    content = (folder / name).read_bytes()
    (tmp_path / name).write_bytes(content)
    report = restore(f"{name} --task inpaint --model lite -o out.wav --subtype FLOAT")
    assert report["gaps"] == []
    assert_same(read(tmp_path / "out.wav"), read_twice(tmp_path, content).audio, 0)


@pytest.mark.parametrize("skipped", [100, 20_001, 77_777])
def test_a_flac_that_was_joined_inside_a_frame_is_restored(folder, restore, tmp_path, skipped):
    (tmp_path / "a.flac").write_bytes((folder / "headless.flac").read_bytes()[skipped:])
    report = restore("a.flac --task inpaint --gap 0.01:0.02")
    left = {100: sum(SIZES[1:]), 20_001: sum(SIZES[2:]), 77_777: sum(SIZES[9:])}[skipped]
    found = read(tmp_path / report["output"])
    assert len(found) == left
    assert_same(found[2000:], read(folder / "uneven.flac.wav")[2000 - left :], 0)
    [note] = report["notes"]
    assert "before its first frame" in note


def test_a_flac_may_lose_depth_midway_but_is_refused_if_it_gains(tmp_path):
    block = np.random.default_rng(0).integers(-128, 128, (4410, 2))
    frames = [flac.frame(block, number, False, bits) for number, bits in enumerate((16, 8, 24))]
    found = read_twice(tmp_path, flac.header([4410], 0) + frames[0] + frames[1])
    assert_same(found.audio, np.r_[block / 2**15, block / 2**7], 0)
    assert found.notes == []
    with pytest.raises(InputError, match=r"its bit depth rises at 0\.200 s"):
        read_twice(tmp_path, flac.header([4410], 0) + b"".join(frames))


def test_a_flac_frame_may_hold_what_looks_like_the_next(tmp_path):
    block = np.zeros((100, 2), int)
    block[10:15, 0] = np.frombuffer(flac.frame(block, 100)[:10], ">i2")
    samples = np.r_[block, block, block[:50]]
    found = read_twice(tmp_path, b"".join(flac.uneven(samples, [100, 100, 50])))
    assert_same(found.audio, samples / 2**15, 0)
    assert found.notes == []
