"""Every number that the dropout finder decides by."""

import math
from dataclasses import dataclass


def power_ratio(decibels: float) -> float:
    return math.pow(10, decibels / 10)


@dataclass(frozen=True)
class Thresholds:
    """The finder's thresholds. They were fitted on the training corpus.

    `python -m benchmarks.dropouts` shows what a change to one costs. A name that ends in `_db` is
    a difference of levels, and one that ends in `_seconds` is a time. The measures themselves are
    described in `FlatSides` (flat runs), `Edge` and `Contrast` (holes).
    """

    # Lengths.

    # The longest gap that the model was trained on. A longer silence is a pause.
    longest_seconds: float = 1.6
    # Half a period at 42 Hz. The flat part of a pulse wave is shorter, and a rest is longer.
    brief_seconds: float = 0.012
    # After this long no smear is left in a hole, and music has breaks that are as long.
    long_seconds: float = 0.15
    # An encoder or a filter spoils this much more on each side of a hole.
    smear_seconds: float = 0.003

    # Flat runs: which are looked at.

    # Quiet music repeats a sample by chance, and a value other than zero more often. In samples.
    shortest_run: int = 16
    shortest_held_run: int = 24
    # If other runs cover this share of both sides of a brief run, it is part of a pulse wave.
    crowded_share: float = 0.3

    # Flat runs: the step between the run and the music, over the music's steepest slope there.

    # Up to this, the wave runs smoothly into the run, as it does when it clips.
    smooth_jump: float = 1.5
    # Above this, the wave jumps, which a fade never does.
    clear_jump: float = 3
    # Above this on both sides, nothing more is asked of a run that is not zeros.
    huge_jump: float = 30

    # Flat runs: a cut or a fade?

    # The share of its level that the music keeps up to each edge, and the two shares' mean.
    cut_share: float = 0.1
    cut_mean_share: float = 0.3
    # A clear jump is evidence by itself, so that side's share counts this many times.
    jump_weight: float = 3
    # On one side at least, the very last samples keep this share of the slope, or of the level.
    cut_first_slope_share: float = 0.4
    cut_first_share: float = 0.1
    # Music this near to the quantiser's step rounds to a flat run by itself. In steps.
    least_level_steps: float = 2
    least_slope_steps: float = 4
    # The last steps of a fade are as abrupt as a cut, but this many times below the other side.
    fade_end_ratio: float = 30
    # In music, this share of the samples differ from their neighbour. In a square wave few do.
    moving_share: float = 0.5

    # Flat runs: clipping, and the turns of a slow wave.

    # A run that fewer of the nearby samples exceed is at the top of the wave.
    near_peak_share: float = 0.005
    # A slow wave in few bits rests at each turn. The slopes' product, in steps, times the length.
    slow_turn: float = 6400
    # This many smooth runs, within this share of one height, show that the music clips there.
    ceiling_runs: int = 2
    ceiling_tolerance: float = 0.001
    # At such a ceiling, only a run with this jump on both sides is an error.
    ceiling_jump: float = 6
    # No wave stays clipped for longer than this many brief lengths.
    longest_clip: int = 4

    # Edges of holes: which are looked at.

    # Makes a wave of 900 Hz as strong where it crosses zero as at its peak.
    slope_weight: float = 64
    # A rough edge: this many cells have this many times less energy than any that came just
    # before them, and than the mean of those.
    rough_cells: int = 3
    rough_depth: float = 2
    rough_contrast: float = 10
    # Music seldom falls this far in 3 ms. Less is enough if prediction fails grossly there.
    edge_depth_db: float = 12
    surprising_edge_depth_db: float = 6
    gross_surprise_db: float = 20
    # Depth beyond this tells only how many bits the file has.
    most_depth_db: float = 60
    # A high-pass filter turns a cut into a slow swing, which only the slope shows. So with this
    # surprise the slope's depth counts alone, up to a limit.
    swing_surprise_db: float = 6
    most_swing_depth_db: float = 20
    # Below this share the music had faded before the edge, unless its last samples are unfaded.
    edge_share_db: float = -18
    unfaded_db: float = -8

    # Edges: ranking those that vie for one end of a hole.

    # Each measure is limited, so that none decides alone.
    merit_depth_db: float = 40
    merit_near_depth_db: float = 30
    merit_surprise_db: tuple[float, float] = (-40, 20)
    evidence_surprise_db: tuple[float, float] = (0, 40)
    evidence_residue_db: float = -20
    # Music at an edge that is below this share is dying away. Each dB more costs this much merit.
    fading_share_db: float = -6
    faintness_penalty: float = 2

    # Edges: a sharp one falls between two samples, which music does not do and a codec blurs.

    # It is this deep in both wave and slope, or deeper in the wave alone.
    sharp_depth_db: float = 13
    sharp_wave_depth_db: float = 30
    # Prediction fails at it. If that is no great surprise, it must be deeper.
    sharp_evidence_db: float = 13
    sharp_surprise_db: float = -20
    unsurprising_depth_db: float = 22
    # At this depth, no evidence from prediction is needed.
    obvious_depth_db: float = 40
    # The last samples before it have not faded below this.
    sharp_first_share_db: float = -22
    # A faded edge: the last samples are below this share, just as the predictor expects.
    faded_first_share_db: float = -5
    faded_surprise_db: float = -15
    # A step this deep in both wave and slope is a cut.
    cut_depth_db: float = 16

    # Holes: where one ends.

    # Between two waves, music can be quiet for this many samples at 44.1 kHz.
    shortest_hole: int = 24
    # With this share of its earlier energy the music is back, and no later rise is looked at.
    recovered_share: float = 0.25
    # A rise mirrors a fall if it is at most this much shallower, and its music is unfaded and at
    # most this much quieter.
    mirror_depth_db: float = 10
    mirror_share_db: float = -8
    mirror_level_db: float = 25
    # After a sharp fall, a cut ends the hole if the music is at most this much quieter, or if the
    # cut is this deep.
    back_level_db: float = 12
    back_depth_db: float = 38
    # An encoder's noise before the music returns is a rise too, but this much fainter.
    pre_echo_db: float = 10

    # Holes: a sharp one, where the gain falls and returns from one sample to the next.

    # It is this far below the music in level, and in level and slope together.
    sharp_hole_level_db: float = 11
    sharp_hole_sum_db: float = 16
    # If one edge is not unfaded, the other keeps this first share, and both keep this sum.
    half_faded_first_share_db: float = -10
    half_faded_shares_db: float = -20
    # A wave that jumps by itself, such as a pulse, makes neither edge this surprising. Nor does
    # it leave a hole with so little slope.
    pulse_surprise_db: float = -8
    pulse_slope_db: float = 45
    # Edges that are not both sharp will do, if both have this evidence and this depth.
    evident_db: float = 15
    # Dither is nearly white, and far below the music.
    dither_tilt_db: float = 1.5
    dither_level_db: float = 30
    # In a dip, level and slope fall alike, and the hole gets no deeper as it goes on.
    steady_slope_db: float = 12
    steady_level_db: float = 10
    # One gain makes both edges of a dip, so they are about equally deep. If they are not, both
    # must be very deep, or very surprising.
    dip_mismatch_db: float = 20
    dip_deep_db: float = 30
    dip_surprise_db: float = 10

    # Holes: a silence after a high-pass filter, which is a smooth swing that ends at once.

    # The swing is all bass, and has died away by the second half.
    filtered_tilt_db: float = -12
    filtered_slope_db: float = 20
    filtered_late_sum_db: float = 42
    # The rise is deep, and deeper than the fall, which the swing hides. Neither is a fade.
    filtered_rise_db: float = 30
    filtered_asymmetry_db: float = 6
    filtered_first_share_db: float = -12
    # It is certain if the fall has this evidence, or has this depth and no note follows.
    filtered_evidence_db: float = 10
    filtered_fall_db: float = 20

    # Holes: a silence with a codec's noise in it.

    # Both edges are this deep, and their shares add up to this, so that they are no fades.
    silence_depth_db: float = 14
    encoded_shares_db: float = -12
    # It is this far below the music. A shallower one must be empty in level and slope together,
    # and not all bass. The whole gets an allowance, as the codec's noise is loudest at its start.
    encoded_level_db: float = 30
    shallow_level_db: float = 20
    silence_sum_db: float = 40
    shallow_tilt_db: float = -14
    codec_noise_db: float = 5
    # The treble falls too.
    encoded_slope_db: float = 4
    # A codec leaves noise after the fall. A fade leaves nothing, and so is deeper than this.
    encoded_fall_db: float = 60
    # A sharp hole with less tilt than this has music left in it, and is a dip.
    music_tilt_db: float = -8
    # If the music returns this much louder or brighter, a note starts, so the hole may be a rest.
    attack_db: float = 12
    long_attack_db: float = 8
    attack_slope_db: float = 18
    # A long hole whose second half is shallower than this may be a break in the music.
    break_level_db: float = 38

    # Sides: crackle.

    # A cell that is within this of a hole's own level is as quiet as the hole.
    as_quiet_db: float = 6
    # Music lasts this long beside a dropout. Even several crackles together end sooner.
    lasting_seconds: float = 0.008
    # A side that ends sooner is a burst, if this share of so many contexts is as quiet as the hole.
    # Lost buffers leave less than that silent.
    burst_quiet_share: float = 0.35
    burst_contexts: int = 4
    # A dropout lacks treble, so less than this share of its surroundings is as smooth as it. A
    # codec's noise makes a smeared one less smooth.
    dip_smooth_share: float = 0.05
    smeared_smooth_share: float = 0.3
    # A crackle bends the wave this much more than the music does. Drums do that too, but fewer
    # times than this in the surroundings.
    crackle_height_db: float = 20
    many_crackles: int = 50
    # An edge that is this much sharper than a dip's inside is itself a crackle, if there are some.
    crackle_edge_db: float = 55
    some_crackles: int = 10
    # The step at a true dip's edge bends the wave in one fine cell, or two. A crackle does so in
    # this many or more, and is over within this time.
    crackle_cells: int = 3
    crackle_seconds: float = 0.004

    # Sides: a trough, in which a gate may have closed.

    # The music on each side is known for this long, which is enough for a phrase to die away.
    surroundings_seconds: float = 1
    # A gate closes in a trough, this far below the loudest sound nearby. It leaves nothing much
    # quieter, so the trough is within this of the quietest sound nearby.
    trough_depth_db: float = -10
    trough_db: float = 3
    # With other silences nearby, it need only be within this of the quietest, or this far below
    # the median.
    gated_trough_db: float = 6.5
    gated_median_db: float = -14
    # If this share of the surroundings is silent, the gate is mostly shut, and no trough is needed.
    shut_share: float = 0.4

    # Gates: one silence by itself.

    # The sound had died away if it ends this far below the mean of the second before. A fade by
    # 30 dB nearly always does, and about 1 in 100 places in music do.
    died_away_db: float = -21
    # A note that starts during the fade hides some of the fall. So `fading_db` is enough if the
    # sound ends this far below the loudest part of the channel.
    faint_db: float = -35
    # No one fades music out for a shorter pause than this, so a lone one is a dropout in a tail.
    lone_pause_seconds: float = 0.025
    # A gate is set at least this far below the loudest part of the channel.
    gate_db: float = -27
    # It leaves no lasting sound below its threshold, but for this much: its meter is not ours.
    floor_tolerance_db: float = 1
    # It opens at its threshold, so the first 6 ms after it are no further below that than this.
    opening_db: float = -2

    # Gates: a silence among others.

    # A sound that ends this far below the second before it is a sign of a gate.
    fallen_db: float = -20
    # Signs, and clean cuts into loud music, are counted for this long on each side of a silence.
    gate_reach_seconds: float = 30
    # A gate is at work if there are this many other signs, and more signs than clean cuts.
    other_signs: int = 2
    # Then this fall is enough, since a note may swell while the gate closes.
    fading_db: float = -15
    # Without those signs, this many clean cuts show a recording that loses samples, some of them in
    # tails and troughs. Only a fall this deep is still taken for a pause there.
    many_cuts: int = 3
    surely_died_away_db: float = -26

    # Clicks.

    # A click is over within this many fine cells.
    click_cells: int = 4
    # It bends the wave with this many times the energy of any other cell in its context.
    click_height: float = 8
    # Its error of prediction is this many times the mean error.
    click_surprise: float = 12
    # It begins where the error passes this many times the mean, and this share of the largest.
    click_edge_surprise: float = 6
    click_edge_share: float = 0.05

    # Pops.

    # A pop's bump has this many times the energy of any other in its context.
    pop_height: float = 3
    # It is this many times as high as the music's level. Softer thumps are mostly drums.
    pop_loudness: float = 3
    # Its error of prediction is this many times the mean error.
    pop_surprise: float = 8

    # Pauses.

    # The music has this many times the energy of anything in the pause: 25 dB.
    pause_fall: float = 300

    # Mutes.

    # The longest fade at either end. A slower one is the music's own.
    mute_fade_seconds: float = 0.01
    # The silence is this far below the music, and the music this many quantiser's steps high.
    mute_depth_db: float = 35
    mute_level_steps: float = 8
    # Beside the two fades, the music is on average no further than this below its mean nearby.
    mute_sustain_db: float = -7
    mute_music_seconds: float = 0.1
    # It has no silence in it for this long, as crackle over a silent groove has.
    mute_unbroken_seconds: float = 0.04
    # The music returns within this of the level that it had.
    mute_mismatch_db: float = 18

    # Rests: silences that together show a gate or staccato.

    # A silence is weighed with this many neighbours on each side, if they are this near.
    neighbours: int = 8
    near_seconds: float = 4
    # If this many in a row cover this share of their time, silence is the music's own way.
    dense_count: int = 7
    dense_share: float = 0.2
    # A sequencer keeps time to within this, and leaves up to this many beats between rests.
    rhythm_seconds: float = 0.002
    most_beats: int = 3
    # A new note is this many times louder, or its spectrum's cosine with the last is below this.
    new_note_gain: float = 2
    new_note_cosine: float = 0.5
    # This many doubtful neighbours cast doubt on a smeared hole, and this many rests on any.
    doubtful_neighbours: int = 3
    many_rests: int = 5
    # A loop repeats its rests within this time, with the same length and nearly the same level.
    # Only so many silences on each side are compared, to bound the cost.
    loop_seconds: float = 30
    twin_seconds: float = 0.0005
    twin_levels: tuple[float, float] = (0.87, 1.15)
    twin_neighbours: int = 100

    # The whole channel.

    # Music below this share of the channel's peak has faded out.
    audible_share: float = 1e-3
    # Of two candidates that overlap, the one with louder sides stays, after these weights. Equal
    # samples are strong evidence, but zeros amid a codec's faint noise still lose to their hole.
    certain_weight: float = 2
    flat_weight: float = 5
    rest_weight: float = 0.5


THRESHOLDS = Thresholds()
