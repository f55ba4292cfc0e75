"""Files written and read by FFmpeg, which shares no code with our readers and writers."""

import av
import numpy as np


def encode(path, audio, codec, rate=44100, tags=None, cover=None, kbit=None, **options):
    audio = audio.reshape(len(audio), -1).astype(np.float32)
    layout = {1: "mono", 2: "stereo", 6: "5.1"}[audio.shape[1]]
    with av.open(path, "w", {".m4a": "mp4"}.get(path.suffix), options=options) as file:
        file.metadata.update(tags or {})
        stream = file.add_stream(codec, rate, layout=layout)
        if kbit:
            stream.bit_rate = 1000 * kbit
        if cover is not None:
            picture = file.add_stream(
                "png", width=cover.shape[1], height=len(cover), pix_fmt="rgb24"
            )
            picture.disposition = av.stream.Disposition.attached_pic
            file.mux([*picture.encode(av.VideoFrame.from_ndarray(cover)), *picture.encode(None)])
        frame = av.AudioFrame.from_ndarray(audio.reshape(1, -1), "flt", layout)
        frame.sample_rate = rate
        frame.pts = 0
        file.mux([*stream.encode(frame), *stream.encode(None)])
    return path


def inspect(path):
    """Tags by lower-case name, the cover's pixels, and the number of samples."""
    with av.open(path) as file:
        tags = file.metadata | file.streams.audio[0].metadata
        frames = list(file.decode())
    covers = [f.to_ndarray(format="rgb24") for f in frames if isinstance(f, av.VideoFrame)]
    samples = sum(f.samples for f in frames if isinstance(f, av.AudioFrame))
    return {name.lower(): value for name, value in tags.items()}, covers, samples
