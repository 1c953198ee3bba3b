"""Linear-quadratic control of any plant."""

from twohop_control.lq.finite import finite_lqr
from twohop_control.lq.held import lqrd

__all__ = ["finite_lqr", "lqrd"]
