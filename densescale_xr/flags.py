"""The bits of the `flags` map. Stores hold these values, so they never change."""

from enum import IntFlag


class Flag(IntFlag):
    """Why a point has no scale, or why its scale needs care. Zero means neither."""

    FINEST_S = 1  # Q is greatest at that end of the scale range
    COARSEST_S = 2
    FINEST_T = 4
    COARSEST_T = 8
    FLAT = 16  # no structure within the filters' reach
    MISSING = 32  # the sample itself is missing
    NEAR_MISSING = 64  # a missing sample lies within reach of the selected scale
    UNWRITTEN = 128  # only in an unfinished store
    NEAR_EDGE = (
        256  # an edge of the data disturbs the estimate; this bit and the next are of `waves`
    )
    WEAK = 512  # noise could have made this maximum
