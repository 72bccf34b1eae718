"""The eight ways in which a stored picture is turned or mirrored for display."""

from __future__ import annotations

from typing import Any, NamedTuple

from numpy.typing import NDArray


class Orientation(NamedTuple):
    """Transpose first, then reverse the displayed axes."""

    transposed: bool = False
    flip_y: bool = False
    flip_x: bool = False

    @classmethod
    def from_exif(cls, code: object) -> Orientation:
        return cls(code in (5, 6, 7, 8), code in (3, 4, 7, 8), code in (2, 3, 6, 7))

    def shape(self, height: int, width: int) -> tuple[int, int]:
        return (width, height) if self.transposed else (height, width)

    def apply(self, stored: NDArray[Any]) -> NDArray[Any]:
        """A view as displayed, of an array whose last axes are y and x."""
        turned = stored.swapaxes(-1, -2) if self.transposed else stored
        return turned[..., :: -1 if self.flip_y else 1, :: -1 if self.flip_x else 1]

    def stored_window(self, y: slice, x: slice, displayed: tuple[int, ...]) -> tuple[slice, slice]:
        """The stored rows and columns that show as `y` and `x`."""
        height, width = displayed[-2:]
        y = slice(height - y.stop, height - y.start) if self.flip_y else y
        x = slice(width - x.stop, width - x.start) if self.flip_x else x
        return (x, y) if self.transposed else (y, x)
