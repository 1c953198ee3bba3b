"""The continuous Riccati equation, piece by piece: one file for each way to solve a piece."""

from twohop_control.lq.continuous.smooth_piece import Smooth, survey
from twohop_control.lq.continuous.solution import ContinuousSolution, require_room

__all__ = ["ContinuousSolution", "Smooth", "require_room", "survey"]
