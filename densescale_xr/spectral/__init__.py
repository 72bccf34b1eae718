"""The engine of `waves`: narrow bands of Q from Fourier transforms, and their maxima.

docs/waves-method.md gives the formulas. Arrays have the axes (row, outer, y, x): a video's frames
lie along `outer`, a signal's samples along `x`, and whatever is carried through along `row`.
"""
