"""Errors, checks, size limits, time grids, immutability, signals, seeds and batches."""

from twohop_control._base.errors import ConstraintWarning, IllPosedError, InfeasibleError, warn
from twohop_control._base.floats import EPS, Array, Indices
from twohop_control._base.immutable import Immutable
