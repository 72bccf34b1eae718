"""What the saved streams in `fixtures` were fed: the data, how much of it, and the options."""

import numpy as np

_t, _y, _x = np.ogrid[:30, :4, :34]
_VIDEO = np.sin(0.5 * _x + 0.3 * _y - 0.9 * _t) + np.sin(0.2 * _x - 0.4 * _t)
_SIGNAL = np.sin(np.arange(300) / 3) + np.sin(np.arange(300) / 7)
_SIGNAL[190:193] = np.nan
_LEVELS = {"sigma_s": "1:8:4", "sigma_t": "0.04:0.32:4"}

SAVED = {
    "video": (_VIDEO, 20, _LEVELS),
    "smoothed": (_VIDEO[..., :8], 20, _LEVELS | {"post_smoothing_s": 1, "post_smoothing_t": 1}),
    "signal": (_SIGNAL, 200, {"post_smoothing_t": 1}),
}
