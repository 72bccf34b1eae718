"""The numbers by which `waves` judges a maximum, where they are choices. Each has its reason.

Those that a simulation can set are in `calibrated`. docs/waves-method.md has the formulas.
"""

USUAL_ORDER = 17  # as sharp as the Morlet wavelet with ω₀ = 6, which the field is used to
STRIDE_SHARE = 0.9  # so that a slow wave is judged 1.5 to 3 times a cycle, as its Q is sampled

# Significance
FALSE_ALARMS = 0.004  # the share of points at which Gaussian noise may reach the threshold
LEAST_EXCESS = 1.25  # of Q over the noise, however large the cell: no sample knows it better
FLANKS = 0.55, 0.83, 1.11, 1.39  # in log length at the usual order: from 4.5 band widths away
LOCAL_NOISE_MARGIN = 1.3  # the lower median of a few flanks lies this far below their mean
STEEPEST_NOISE = 6  # a flank whose usual noise is this much fainter says little about the maximum
LOUDEST_FLANK = 2.5  # times its noise; a louder one counts no more towards the noise's direction
LEAST_SHARPNESS = 0.27  # between a lone spike's, 0.1, and a wave's that changes 10 % a cycle
MOST_ERROR = 0.1  # a length that may be further off is not right, by the manual's measure
EDGE_SPILL = 0.05  # the most of a wave's Q that an edge throws into other levels, a disturbed share
LEAST_COHERENCE = 0.4  # a direction needs one of two crossing waves to have 70 % of the power
SLACK = 1.5  # the room that a bound leaves for what it neglects, such as a top between two levels

# Estimates
LEAST_WAVE_SHARE = 0.2  # of Q, which stays when the noise's mean is taken off: a maximum has some
STEADY_LOOKS = 4  # from about here on, Q is steady enough for the noise's slope to pull its maximum
EDGE_BLUNTING = 5  # the sharpness that a sine loses for each disturbed share; it loses no energy
FOLLOWED_SHARPNESS = 0.9, 0.75  # a blunter maximum is a quick change, which smoothing would blur
FOLLOWED_SNR = 3, 7  # under this, Q before smoothing is too noisy to follow
BIAS_SNR = 30  # below this, noise hides a window's bias, and measuring it would only cost time
BLEND_ERROR = 0.6  # of the spread of crossing waves, so that two errors reach either

# The noise under the waves of the sample
WAVE_WIDTH = 5.7  # in log length, times √n: at this width a sine's Q has fallen by 10⁷
LEAST_PROMINENCE = 0.4  # in log Q, of a peak that is a wave: half as much again as its valleys
CLIFF = 6  # a fall of log Q within a wave's width; red noise makes less than half of it
STRONG = 100  # times the noise: from here on, a wave's leak in a video's sample hides that noise
LEAK = 3e-4  # the share of a wave's Q that the edges of such a sample throw into other levels
SLOW_LEAK = 0.05  # the same into longer periods, whose filters outlast the sample
MOST_BEND = 3  # noise further above its line is mostly a strong wave's leak, and is not taken off
SLOPE_DOUBT = 0.5  # of the sampled noise, in log Q over log length; no pooling lessens it

# A long cell has little noise to hide an edge's pull, so it gives less weight to samples near one.
CELL_EDGE_CYCLES = 3  # from an edge, within which a filter of the usual order feels it
CELL_EDGE_POWER = 100  # of the filter's share on the data: 1 % lost leaves a third of the weight
CELL_EDGE_STEEPEST = 2500  # the longest cells halve the weight where 1 / this of the filter is lost

# The repetition of a sine, from the levels beside it
SIDE = 1.7  # in log length, times √n: a clean sine leaves under 1 % of its Q there
BAND_WIDTHS = 6  # a level's share of the two and a half octaves whose correlation is given
MOST_SIDE_SHARE = 0.2  # of its Q, beyond what noise explains. Fewer than three cycles give more
SIDE_OVER_TIME = 0.4  # the weight of that over a video's time, since a sea's swell is that broad
STEADY_SIDE_SHARE = 0.04  # the most that a clean sine leaves at one side
STEADY_SHARPNESS = 0.75  # a side lobe of a box has 0.55, and a clean sine 1
MANY_LOOKS = 16  # from here on a level's noise is known to a quarter, and can be taken off

# The repetition of a signal, at lags. Frequencies count in harmonics of the period that is tried.
LOWEST_HARMONIC = 0.48  # half the frequency must pass in part, or a harmonic repeats perfectly
TOP_HARMONIC = 5.0  # higher ones fall out of step when the period wavers by 5 %
ENVELOPE_FROM = 3.5  # the envelope is that of the harmonics which Q cannot part
ENVELOPE_TOP = 2.5  # so that it forgives twice the wavering
ENVELOPE_WEIGHT = 64.0  # an envelope that repeats outweighs a waveform this much stronger
ENVELOPE_LEAST = 0.01  # the share of that weight which is left to one that does not
SHALLOWEST = 0.05  # of the envelope's level: what varies less may be a filter's leak
WINDOW_CYCLES = 1.2  # σ of the window, which so holds three cycles
SOONER_PENALTY = 0.65  # for repeating at a part of the lag too. Less doubles a tide's period
THIRDS = 1.15  # its weight at a third of the lag, or waves in the ratio 2:3 would merge
LEAST_SCORE = 0.42  # of the repetition. A multiple of a sine's period scores 1 − SOONER_PENALTY
OCTAVE_PENALTY = 0.03  # breaks ties in favour of the shorter period. Less lets a tide read as daily
CHANGE_PENALTY = 8.0  # the cycles of perfect repetition that a change by a factor of e costs
MEMORY_CYCLES = 5.0  # of the longest period: the time in which a path forgets all but 1/e
LONGEST_MEMORY = 10_000  # samples, so that a wide range does not need a vast halo
MEMORIES_READ = 8  # around a block. With fewer, the chunks move the track in pure noise
BEYOND = 2.3  # times the longest period: lags reach the wave whose second harmonic is there
SHORTEST_LAG = 4.2  # samples; lags begin at 4, and a quicker wave has only Q to speak for it
EDGE_CYCLES = 0.9, 1.8  # flagged at each end: about one cycle at least, and at most as for Q
EDGE_SHARE = 0.22  # between those, of the record, so that over half of it can be trusted

# Where the witnesses meet
AGREEMENT = 0.1  # two lengths this close are one wave, by the manual's measure
GLIDE = 0.2  # by which a doubtful track may trail a quick glide: a sine still repeats at such a lag
SECONDED = 0.25  # the repetition of a wave that Q just finds significant in white noise
BLUNT_CELL = 0.35  # a cell's blunt maximum may be a burst of noise, whose best lag reaches 0.3
LEAST_SURE = 0.56  # however large the cell, since two lone pulses give 0.5
OUTSHINES = 3  # the amplitude, over the track's, of a slower maximum that is the better guess
HARMONIC_SLACK = 0.04  # of a whole ratio, beyond the errors of the two lengths
LEAST_SLOWER = 1.6  # the ratio at which Q just parts two waves; a fundamental lies beyond it
TOP_RESOLVED = 4  # the highest harmonic that Q parts from its neighbours
TOP_OVERRULED = 8  # above this, any length is within `AGREEMENT` of some harmonic
FAINTEST_FUNDAMENTAL = 0.15  # of a harmonic's amplitude: an edge spills less
PARALLEL = 15  # degrees between a wave and its harmonic, which a level's window can just tell apart
JUST_BEYOND = 1.4  # half an octave; a range that ends further from a wave is meant to leave it out
BEYOND_SHARPNESS = 0.4  # of a wave outside the range, which is seen from one side only
