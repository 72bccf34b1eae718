"""Written by `python -m workflows.wave_calibration`, which says how each is set."""

TAIL_LOOKS = 0.8  # the share of Q's looks counted on, since real noise has tails
EDGE_PULL = 0.042  # an edge lengthens a wave by this · (disturbed share) ^ EDGE_POWER
EDGE_POWER = 0.51  # see EDGE_PULL
PULL_ORDER_POWER = 0.68  # that pull goes as 1 / order to this power
PLANE_PULL = 0.83  # the factor on it in a plane, where few crests lie along the edge
SMALL_PULL = 0.0018  # under this, the pull fades faster than that power
MOST_EDGE = 0.068  # the share of a window that an edge may disturb
PLANE_EDGE = 1.0  # the weight of that share in an image
ORDER_POWER = 1.1  # the weight of that share goes as 1 / order to this power
FILM_EDGE = 0.5  # the weight of that share in a film's frame
MOST_GAP = 0.035  # the share of a window that a gap may disturb
EDGE_OVERSHOOT = 0.56  # of the amplitude, for each disturbed share
EDGE_ERROR = 0.43  # of a length, as a share of the pull that was taken off
GAP_ERROR = 0.0089  # of a length, for the root of each share that a gap disturbs
NOISE_ERROR = 1.0  # the factor on the closed form of the variance from noise
CHIRP_SKEW = 5.1  # how a changing length skews the maximum between two levels
CHIRP_ERROR = 0.54  # of a length, times 4 n, for each share of sharpness that is lost
CHANGE_ERROR = 0.26  # the same for a signal whose period wavers, of the loss beyond noise
CELL_PULL_CYCLES = 5.3  # in a longer cell, the ends of a film pull ever less
CELL_EDGE_NOISE = 0.12  # the variance added by each cycle that a cell leaves out at an end
SURE = 0.7  # the repetition that needs no second witness
LAG_NOISE = 0.12  # the factor on the error of a period from the repetition alone
LAG_EDGE_ERROR = 0.0036  # its error at one cycle from an end of the data
