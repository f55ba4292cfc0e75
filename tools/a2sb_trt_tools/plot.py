"""Spectrograms before and after. Each has a fixed number of cells, however long the audio."""

import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from a2sb_trt.audio.reading import AudioFile
from a2sb_trt.audio.signal import UNKNOWN_LENGTH, Samples
from a2sb_trt.common import atomic, destinations
from a2sb_trt.errors import InputError, needs_extra

with needs_extra("plot", "--plot"):
    from matplotlib.figure import Figure
    from PIL import Image

_SUFFIXES = ".png", ".svg", ".pdf", ".jpg"
_DPI = 100
_POINTS_PER_INCH = 72
# In pixels: the sizes of restore's plot with one panel and with two, and of profile's.
_SIZES = (1100, 330), (1100, 600), (1300, 360)
_LARGEST_BYTES = 2**26
_PAGE_SIZES = (
    re.compile(rb'<svg [^>]*?width="([\d.]+)pt" height="([\d.]+)pt"'),
    re.compile(rb"/MediaBox \[ 0 0 ([\d.]+) ([\d.]+) \]"),
)
_COLUMNS = 1024  # a long recording gets between this many and twice as many
_KAISER_BETA = 12  # its side lobes lie about 90 dB down
_HZ_PER_ROW = 43
_TOP_HZ = 24_000
_RANGE_DB = 100
_LANE_HEIGHT = 0.04  # of the marks of one channel's gaps, as a share of a panel
_ALL_LANES_HEIGHT = 0.3  # at most
_MARK = "#35e0ff"
_CHANNEL_MARKS = _MARK, "#7dff6b", "#4f7dff", "#c9c9c9"


class Panel(NamedTuple):
    title: str
    levels: Samples  # dB, (rows, columns)
    extent: tuple[float, float, float, float]  # seconds, then kHz


def check_name(path: Path) -> None:
    if not path.suffix and destinations.is_stream(path):  # it gets a PNG
        return
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot {path} must end in {' or '.join(_SUFFIXES)}")


def _drawn_size(path: Path) -> tuple[int, ...] | None:
    """A picture's size in our pixels, if it has the marks that `save` leaves."""
    content = path.read_bytes()
    if content.startswith((b"<?xml", b"%PDF")):
        for pattern in _PAGE_SIZES:
            match = pattern.search(content)
            if match and b"Matplotlib v" in content:
                return tuple(
                    round(float(each) * _DPI / _POINTS_PER_INCH) for each in match.groups()
                )
        return None
    with Image.open(path, formats=("PNG", "JPEG")) as image:
        if image.format == "PNG":
            is_drawn = image.info.get("Software", "").startswith("Matplotlib")
        else:  # a JPEG does not name its maker, but a camera's has Exif
            is_drawn = image.info.get("dpi") == (_DPI, _DPI) and "exif" not in image.info
        return image.size if is_drawn else None


def is_plot(path: Path) -> bool:
    """Whether it is a plot of ours, which a command may write over."""
    try:
        return path.stat().st_size <= _LARGEST_BYTES and _drawn_size(path) in _SIZES
    except (OSError, ValueError, Image.DecompressionBombError):
        return False


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def save(figure: Figure, path: Path) -> None:
    # A name may hold characters that the font lacks.
    with atomic.new_file(path) as draft, warnings.catch_warnings(action="ignore"):
        figure.savefig(draft, format=path.suffix[1:].lower() or "png", dpi=_DPI)


class _Columns:
    """The mean power of frames, by column. Columns merge in pairs whenever they run out."""

    def __init__(self, rows: int) -> None:
        self._sums = np.zeros((2 * _COLUMNS, rows))
        self._counts = np.zeros(2 * _COLUMNS)
        self._frames = 0
        self._frames_per_column = 1

    def add(self, power: Samples) -> None:
        """Take the next frames, as (frames, rows)."""
        while self._frames + len(power) > self._frames_per_column * len(self._counts):
            self._merge_pairs()
        columns = (self._frames + np.arange(len(power))) // self._frames_per_column
        firsts = np.flatnonzero(np.diff(columns, prepend=-1))  # the frames that begin a column
        self._sums[columns[firsts]] += np.add.reduceat(power, firsts)
        self._counts[columns[firsts]] += np.diff(firsts, append=len(power))
        self._frames += len(power)

    def _merge_pairs(self) -> None:
        for array in (self._sums, self._counts):
            array[:_COLUMNS] = array[::2] + array[1::2]
            array[_COLUMNS:] = 0
        self._frames_per_column *= 2

    def means(self) -> Samples:
        """(rows, columns), with at least one column."""
        used = max(np.count_nonzero(self._counts), 1)
        return (self._sums[:used] / np.maximum(self._counts[:used, None], 1)).T


def _cells(blocks: Iterable[Samples], size: int) -> tuple[Samples, int]:
    """The mean power in each cell, from frames of `size` samples; and the number of samples."""
    window = np.kaiser(size, _KAISER_BETA).astype(np.float32)
    hop = size // 4
    columns = _Columns(rows=size // 2 + 1)
    unframed = None
    samples = 0
    for block in blocks:
        samples += len(block)
        if unframed is None:  # the first frame is centred on the first sample
            unframed = np.pad(block, ((size // 2, 0), (0, 0)))
        else:
            unframed = np.vstack([unframed, block])
        if len(unframed) < size:
            continue
        frames = sliding_window_view(unframed, size, axis=0)[::hop]
        spectra = np.fft.rfft(frames * window) / window.sum()
        columns.add(np.square(np.abs(spectra)).mean(axis=1))  # the mean of the channels
        unframed = unframed[len(frames) * hop :]
    return columns.means(), samples


def panel(
    title: str,
    path: Path,
    start: float,
    end: float | None,
    *,
    shown_at: float,
    track: int | None = None,
) -> Panel:
    """Of the file's seconds from `start` to `end`."""
    audio = AudioFile(path, track)
    stop = UNKNOWN_LENGTH if end is None else round(end * audio.rate)
    size = 2 ** round(np.log2(audio.rate / _HZ_PER_ROW))
    power, samples = _cells(audio.blocks(round(start * audio.rate), stop), size)
    top_khz = audio.rate / 2000
    extent = shown_at, shown_at + samples / audio.rate, 0.0, top_khz
    return Panel(title, 10 * np.log10(power + 1e-30), extent)


def _mark_cutoffs(axes: Any, sections: Sequence[dict[str, Any]]) -> None:
    for index, section in enumerate(sections):
        hz = section["cutoff_hz"]
        if len(sections) == 1:
            label = f"cutoff, {hz:.0f} Hz"
        elif index == 0:
            label = "cutoffs"
        else:
            label = ""  # the legend lists them once
        times = section["start"], section["end"]
        axes.plot(times, [hz / 1000] * 2, color=_MARK, linestyle="--", linewidth=1, label=label)


def _mark_gaps(axes: Any, gaps: Sequence[dict[str, Any]]) -> float:
    """Draw bars along the top, in a lane for each channel. Gives the share of the height used."""
    channels = sorted({gap["channel"] or 0 for gap in gaps})
    height = min(_LANE_HEIGHT, _ALL_LANES_HEIGHT / max(len(channels), 1))
    for lane, channel in enumerate(channels):
        colour = _CHANNEL_MARKS[channel % len(_CHANNEL_MARKS)]
        in_lane = [gap for gap in gaps if (gap["channel"] or 0) == channel]
        for filled, name in ((True, "gaps"), (False, "unsure, left")):
            own = [gap for gap in in_lane if gap["filled"] == filled]
            if own:
                axes.broken_barh(
                    [(gap["start"], gap["end"] - gap["start"]) for gap in own],
                    (1 - (lane + 1) * height, height),
                    transform=axes.get_xaxis_transform(),
                    facecolor=colour if filled else "none",
                    edgecolor=colour,  # which shows even a gap of one sample
                    linestyle="-" if filled else ":",
                    label=f"{name}, channel {channel}" if channel else name,
                )
    return height * len(channels)


def draw(
    path: Path,
    panels: Sequence[Panel],
    sections: Sequence[dict[str, Any]],
    gaps: Sequence[dict[str, Any]],
) -> None:
    """Draw the panels, with a report's "sections" and "dropouts" marked."""
    figure = new_figure(11, 0.6 + 2.7 * len(panels))
    all_axes: Any = figure.subplots(len(panels), sharex=True, sharey=True, squeeze=False)[:, 0]
    top_db = max(float(each.levels.max()) for each in panels)
    for axes, (title, levels, extent) in zip(all_axes, panels, strict=True):
        shades = {"vmin": top_db - _RANGE_DB, "vmax": top_db, "cmap": "magma"}
        image = axes.imshow(levels, origin="lower", aspect="auto", extent=extent, **shades)
        axes.set(ylabel="kHz", facecolor="black", xlim=extent[:2])
        axes.set_title(title, loc="left", parse_math=False)
        _mark_cutoffs(axes, sections)
        lanes = _mark_gaps(axes, gaps)
    top_khz = min(max(each.extent[3] for each in panels), _TOP_HZ / 1000)
    all_axes[-1].set(xlabel="seconds", ylim=(0, top_khz))
    if sections or gaps:
        all_axes[0].legend(loc="upper right", bbox_to_anchor=(1, 1 - lanes))
    figure.colorbar(image, ax=all_axes, label="dBFS", pad=0.01, aspect=15 * len(panels))
    save(figure, path)
