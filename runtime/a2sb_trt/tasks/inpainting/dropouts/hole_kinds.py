"""What a hole is: dither, a dip in gain, a silence that processing smeared, a rest, or music."""

from typing import NamedTuple

from a2sb_trt.tasks.inpainting.dropouts.edges import Edge
from a2sb_trt.tasks.inpainting.dropouts.excerpt import REST, Scale
from a2sb_trt.tasks.inpainting.dropouts.thresholds import THRESHOLDS


class Contrast(NamedTuple):
    """How far a hole lies below the quieter of its sides, in dB."""

    level: float
    slope: float
    late_level: float  # of its second half, by when a filter has stopped ringing
    late_slope: float
    tilt: float  # its own slope over its level: 3 dB for white noise, and far less for music

    @property
    def total(self) -> float:
        return self.level + self.slope

    @property
    def late_total(self) -> float:
        return self.late_level + self.late_slope


class Verdict(NamedTuple):
    kind: str
    certain: bool


class Hole(NamedTuple):
    """A quiet stretch between two edges."""

    fall: Edge
    rise: Edge
    below: Contrast
    scale: Scale

    def verdict(self) -> Verdict | None:
        """None if it is part of the music."""
        sharp = self._is_sharp()
        brief = self._length() < self.scale.brief
        if sharp and self._holds_dither():
            return Verdict("dither", certain=True)
        plain_dip = sharp and self._is_steady()
        if not brief and not plain_dip:
            if self._is_filtered():
                return Verdict("smeared", certain=self._is_surely_filtered())
            holds_music = sharp and self.below.tilt < THRESHOLDS.music_tilt_db
            if self._is_encoded() and not holds_music:
                return Verdict("smeared", certain=sharp or not self._may_be_a_break())
        if sharp:
            return Verdict("dip", certain=self._edges_agree())
        if not brief and self._is_silent():
            return Verdict(REST, certain=False)
        return None

    def _length(self) -> int:
        return self.rise.place - self.fall.place

    def _is_long(self) -> bool:
        return self._length() > THRESHOLDS.long_seconds * self.scale.rate

    def _depth(self) -> float:
        """That of the shallower edge."""
        return min(self.fall.depth, self.rise.depth)

    def _is_unfaded(self) -> bool:
        less, more = sorted([self.fall.first_share, self.rise.first_share])
        if less > THRESHOLDS.unfaded_db:
            return True
        return (
            more > THRESHOLDS.half_faded_first_share_db
            and self.fall.share + self.rise.share > THRESHOLDS.half_faded_shares_db
        )

    def _is_sharp(self) -> bool:
        """Whether the gain falls and returns from one sample to the next."""
        deep = (
            self.below.level > THRESHOLDS.sharp_hole_level_db
            and self.below.total > THRESHOLDS.sharp_hole_sum_db
        )
        no_pulse = (
            max(self.fall.surprise, self.rise.surprise) > THRESHOLDS.pulse_surprise_db
            or self.below.slope > THRESHOLDS.pulse_slope_db
        )
        if not (deep and no_pulse and self._is_unfaded()):
            return False
        if self.fall.is_sharp and self.rise.is_sharp:
            return True
        return min(self.fall.evidence, self.rise.evidence, self._depth()) > THRESHOLDS.evident_db

    def _holds_dither(self) -> bool:
        white = self.below.tilt > THRESHOLDS.dither_tilt_db
        return white and self.below.level > THRESHOLDS.dither_level_db

    def _is_steady(self) -> bool:
        """Whether one gain holds for all frequencies, and from its start to its end."""
        every_frequency = abs(self.below.slope - self.below.level) < THRESHOLDS.steady_slope_db
        throughout = self.below.late_level < self.fall.near_depth + THRESHOLDS.steady_level_db
        return every_frequency and throughout

    def _edges_agree(self) -> bool:
        """Whether one change of gain explains both edges."""
        less, more = sorted([self.fall.near_slope_depth, self.rise.near_slope_depth])
        return (
            more - less < THRESHOLDS.dip_mismatch_db
            or less > THRESHOLDS.dip_deep_db
            or min(self.fall.surprise, self.rise.surprise) > THRESHOLDS.dip_surprise_db
        )

    def _ends_in_an_attack(self) -> bool:
        most = THRESHOLDS.long_attack_db if self._is_long() else THRESHOLDS.attack_db
        louder = self.rise.level - self.fall.level > most
        brighter = self.rise.slope - self.fall.slope > THRESHOLDS.attack_slope_db
        return louder or brighter

    def _may_be_a_break(self) -> bool:
        shallow = self.below.late_level < THRESHOLDS.break_level_db
        return self._ends_in_an_attack() or (self._is_long() and shallow)

    def _is_filtered(self) -> bool:
        """Whether it is a silence after a high-pass filter: a smooth swing that ends at once."""
        smooth = (
            self.below.tilt < THRESHOLDS.filtered_tilt_db
            and self.below.slope > THRESHOLDS.filtered_slope_db
            and self.below.late_total > THRESHOLDS.filtered_late_sum_db
        )
        ends_at_once = (
            self.rise.depth > THRESHOLDS.filtered_rise_db
            and self.rise.depth > self.fall.depth + THRESHOLDS.filtered_asymmetry_db
        )
        first_share = min(self.fall.first_share, self.rise.first_share)
        return smooth and ends_at_once and first_share > THRESHOLDS.filtered_first_share_db

    def _is_surely_filtered(self) -> bool:
        if self.fall.evidence > THRESHOLDS.filtered_evidence_db:
            return True
        return self.fall.depth > THRESHOLDS.filtered_fall_db and not self._ends_in_an_attack()

    def _is_empty(self) -> bool:
        """Whether it holds no more than a codec's noise."""
        if self.below.level > THRESHOLDS.encoded_level_db:
            return True
        total = min(self.below.total + THRESHOLDS.codec_noise_db, self.below.late_total)
        return (
            self.below.level > THRESHOLDS.shallow_level_db
            and total > THRESHOLDS.silence_sum_db
            and self.below.tilt > THRESHOLDS.shallow_tilt_db
        )

    def _is_encoded(self) -> bool:
        """Whether it is a silence with a codec's noise in it. A fade leaves nothing behind."""
        abrupt = (
            self._depth() > THRESHOLDS.silence_depth_db
            and self.fall.share + self.rise.share > THRESHOLDS.encoded_shares_db
        )
        treble_falls = self.below.slope > THRESHOLDS.encoded_slope_db
        noise_is_left = self.fall.far_depth < THRESHOLDS.encoded_fall_db
        return abrupt and treble_falls and noise_is_left and self._is_empty()

    def _is_silent(self) -> bool:
        empty = self.below.late_total > THRESHOLDS.silence_sum_db
        return empty and self._depth() > THRESHOLDS.silence_depth_db
