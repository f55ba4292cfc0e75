"""The options of bandwidth extension, as users give them."""

from numbers import Real

from a2sb_trt.common.notes import argument
from a2sb_trt.errors import InputError
from a2sb_trt.tasks.options import TaskOption
from a2sb_trt.text import values

MODES = ("replace", "add")
_LEAST_GAIN_DB = -24
_MOST_GAIN_DB = 12

_CUTOFF_OPTION = TaskOption(
    argument="cutoff_hz",
    flag="cutoff",
    help="The start of the lost band: 4000, 4k or auto.",
    parse=values.cutoff_hz,
    metavar="HZ",
)
_GAIN_OPTION = TaskOption(
    argument="gain_db",
    flag="band-gain",
    help=f"The gain of all that is added to the band, from {_LEAST_GAIN_DB} to {_MOST_GAIN_DB} dB.",
    parse=values.gain_db,
    metavar="DB",
)
_MODE_OPTION = TaskOption(
    argument="mode",
    flag="band-mode",
    help="replace (as with a named cutoff), or add, which keeps what is there and allows for "
    "holes and hiss (as with a found one).",
    metavar="NAME",
    choices=MODES,
)
_PASSAGE_OPTION = TaskOption(
    argument="passages",
    flag="passage",
    help="Extend the band only here, and write the whole file: 83.5:84 or 1:23.5-1:24.",
    parse=values.passage,
    metavar="A:B",
    repeatable=True,
)
USER_OPTIONS = _CUTOFF_OPTION, _GAIN_OPTION, _MODE_OPTION, _PASSAGE_OPTION


def checked_gain(gain_db: float) -> float:
    if not isinstance(gain_db, Real) or not _LEAST_GAIN_DB <= gain_db <= _MOST_GAIN_DB:
        remedy = f"give from {_LEAST_GAIN_DB} to {_MOST_GAIN_DB} dB"
        raise InputError(f"{argument('gain_db')} is {gain_db}: {remedy}")
    return float(gain_db)
