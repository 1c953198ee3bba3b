"""Linear-quadratic control of any plant."""

from twohop_control.lq.held import lqrd
from twohop_control.lq.regulator import finite_lqr

__all__ = ["finite_lqr", "lqrd"]
