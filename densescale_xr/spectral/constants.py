"""The numbers by which `waves` judges a maximum: first those that are chosen, each with its reason,
and then those that follow from them. docs/waves-method.md has the formulas.

A simulation sets those in `calibrated`. The steps of grids, the sizes of samples and the guards
against overflow stand beside their code; so do the limits of `anchors`, `sector` and
`crossing`, which serve options.
"""

import math

# What the flags promise
USUAL_ORDER = 17  # as sharp as the Morlet wavelet with ω₀ = 6, which the field is used to
USUAL_LEVELS_AN_OCTAVE = 5  # about one for each σ of such a band
AGREEMENT = 0.1  # two lengths this close are one wave, and one that may be further off is WEAK
FALSE_ALARMS = 0.004  # the share of points at which Gaussian noise may reach the threshold
LEAST_EXCESS = 1.25  # of Q over the noise, however large the cell: no sample knows it better
MOST_SIDE_SHARE = 0.2  # of a wave's Q, beside it and beyond noise. Under three cycles give more
SIDE_OVER_TIME = 0.4  # the weight of that over a video's time, since a sea's swell is that broad
LEAST_SHARPNESS = 0.27  # between a lone spike's, 0.1, and a wave's that changes 10 % a cycle
STEADY_SIDE_SHARE = 0.04  # a clean sine leaves no more at one side, even from between two levels
STEADY_SHARPNESS = 0.75  # a side lobe of a box has 0.55, and a clean sine 1
FAINTEST_FUNDAMENTAL = 0.15  # of a harmonic's amplitude: an edge spills less
LEAST_COHERENCE = 0.4  # a direction needs one of two crossing waves to have 70 % of the power
JUST_BEYOND = 1.4  # half an octave; a range that ends further from a wave is meant to leave it out
RANGE_SLACK = 2e-3  # a sine at the very end of the range is still in it
SLACK = 1.5  # the room that a bound leaves for what it neglects, such as a top between two levels

# The noise
FLOOR_SHARE = 1e-7  # of the loudest level's Q, below which single precision has only rounding
NOISE_QUANTILE = 0.97  # a sampled Q that noise reaches less often is taken for a passing wave
CLEAR_SHARE = 0.15, 0.7  # of a sampled window, what may be disturbed; and if none is that clear
NEARLY_AS_CLEAR = 1.3  # times the share of the clearest window, which then sets the limit
LEAST_PROMINENCE = 0.4  # in log Q, of a peak that is a wave: half as much again as its valleys
CLIFF = 6  # a fall of log Q within a wave's width; red noise makes less than half of it
MOST_BEND = 3  # noise further above its line is mostly a strong wave's leak, and is not taken off
STEEPEST_NOISE = 6  # a flank whose usual noise is this much fainter says little about the maximum
LOUDEST_FLANK = 2.5  # times its noise; a louder one counts no more towards the noise's direction
QUIET_SIDE = 2  # times the loudest slower flank bounds the noise, since harmonics are all quicker
STEADY_LOOKS = 4  # from about here on, Q is steady enough for the noise's mean to be taken off
LEAST_WAVE_SHARE = 0.2  # of Q, which stays when that is done: a maximum has some
FOLLOWED_SHARPNESS = 0.9  # a blunter maximum is a quick change, which smoothing would blur
FOLLOWED_SNR = 3, 7  # under this, Q before smoothing is too noisy to follow

# Wild samples and trends, which would spoil a whole transform
WILD_OCTAVES = 12  # single precision has 24 bits, so such a sample leaves the others 12 at most
FILL_VALUE = 2.0**30  # from here on, values are taken for marks of missing data however many
STEEP_TREND = 30  # how many times a trend must exceed what is left, to be taken off
RARE = 2e-4  # the share of samples below which such spikes are no rhythm

# Edges and gaps
EDGE_SPILL = 0.05  # of a wave's Q, thrown into other levels for each share of a window that is cut
LEAK = 3e-4  # the same in a video's sample; but into longer periods, it leaks `EDGE_SPILL`
STRONG = 100  # times the noise: from here on, that leak hides the noise
BIN_SCATTER = 0.1  # of the periodogram's log Q from level to level, beyond that of the sample
CELL_EDGE_CYCLES = 3  # from an edge, within which a filter of the usual order feels it
LONG_CELL = 2, 10  # cycles over which a cell begins to spare the samples near an edge
CELL_EDGE_POWER = 100  # it weighs a sample by its filter's share on the data, to this power
MOST_MISSING = 0.25  # of the pixels that a shrunk video's sample stands for, or it is missing too
EDGE_CYCLES = 0.9, 1.8  # flagged at each end of a track: about one cycle, and at most as for Q
EDGE_SHARE = 0.22  # between those, of the record, so that over half of it can be trusted

# The repetition of a signal. Frequencies count in harmonics of the period that is tried.
WINDOW_CYCLES = 1.2  # σ of the window, which so holds three cycles
LOWEST_HARMONIC = 0.48  # half the frequency must pass in part, or a harmonic repeats perfectly
ENVELOPE_WEIGHT = 64.0  # an envelope that repeats outweighs a waveform this much stronger
ENVELOPE_LEAST = 0.01  # the share of that weight left to one that does not, as in a voice's pauses
SHALLOWEST = 0.05  # of the envelope's level: what varies less may be a filter's leak
SOONER_PENALTY = 0.65  # for repeating at a part of the lag too. Less doubles a tide's period
THIRDS = 1.15  # its weight at a third of the lag, or waves in the ratio 2:3 would merge
OCTAVE_PENALTY = 0.03  # breaks ties in favour of the shorter period. Less lets a tide read as daily
CHANGE_PENALTY = 8.0  # the cycles of perfect repetition that a change by a factor of e costs
MEMORY_CYCLES = 5.0  # of the longest period: the time in which a path forgets all but 1/e
SECONDED = 0.25  # the repetition of a wave that Q just finds significant in white noise
LEAST_SURE = 0.56  # however large the cell, since two lone pulses give 0.5

# What follows. Near its top, a sine's Q falls as exp(−2 n d²), at a distance d in log length.
_SIGMA = 1 / (2 * math.sqrt(USUAL_ORDER))  # of that Gaussian
WAVE_WIDTH = math.sqrt(-2 * math.log(FLOOR_SHARE))  # times √n, between the d where it is rounding
_LEVEL = math.log(2) / USUAL_LEVELS_AN_OCTAVE
SIDE = 3 * _LEVEL * math.sqrt(USUAL_ORDER)  # times √n: a clean sine leaves 0.3 % of its Q there
FLANKS = tuple(n * _LEVEL for n in (4, 6, 8, 10))  # every second level beyond that, for two octaves
BAND_WIDTHS = 2.5 * math.log(2) / (math.sqrt(2 * math.pi) * _SIGMA)  # in the 2½ octaves compared
LEAST_SLOWER = math.exp(4 * _SIGMA)  # the ratio at which Q parts two waves
PARALLEL = 2 * _SIGMA  # in radians: the directions that a level's window can just tell apart
TOP_RESOLVED = int(1 / (2 * _SIGMA))  # the highest harmonic that Q parts from its neighbours
TOP_OVERRULED = 2 * TOP_RESOLVED  # above this, any length is within `AGREEMENT` of some harmonic
HARMONIC_SLACK = AGREEMENT / 2  # of a whole ratio, beyond the errors of the two lengths
GLIDE = 2 * AGREEMENT  # a doubtful track may trail a glide by this: a sine still repeats there
TOP_HARMONIC = 1 / (2 * AGREEMENT)  # higher ones turn over when the period wavers by that much
ENVELOPE_FROM = TOP_RESOLVED - 0.5  # the envelope is that of the harmonics which Q cannot part
ENVELOPE_TOP = TOP_HARMONIC / 2  # so that it forgives twice the wavering
LEAST_SCORE = (1 + GLIDE) * (1 - SOONER_PENALTY)  # of the repetition: above a sine's multiples
SHORTEST_LAG = 4 * (1 + HARMONIC_SLACK)  # lags begin at 4 samples; a quicker wave has only Q
BEYOND = 2 * (1 + SLACK * AGREEMENT)  # longest periods: lags reach the wave with its octave there
