"""How large a problem may be. A call refuses anything larger before it allocates."""


class Limit(int):
    """The largest size that the package accepts for some quantity."""

    def require(self, what: str, size: float, remedy: str) -> None:
        """Refuse a ``size`` that is past this limit. ``what`` names the things counted."""
        if size > self:
            raise ValueError(f"{size:,.0f} {what} are past the limit of {self:,}; {remedy}")


DENSE_CLASSES = Limit(1_000)  # wherever a K×K matrix is built
RICCATI_CLASSES = Limit(200)  # wherever such matrices are multiplied at every time
CHECKED_CLASSES = Limit(10_000)
SMOOTH_STATES = Limit(100)  # the integrator holds a Jacobian of n⁴/4 entries
DELAY_STATES = Limit(1_000)  # in the loop that lifetimes close
STEPS = Limit(1_000_000)
ARRAY_CELLS = Limit(50_000_000)  # numbers in one trajectory, policy or Riccati solution
TABLE_CELLS = Limit(20_000_000)
QP_CELLS = Limit(200_000)  # classes × steps
POLICY_CELLS = Limit(5_000_000)  # classes × cells, in a design's timers
MESSAGES = Limit(1_000_000_000)
HORIZONS = Limit(10_000)
COLUMNS = Limit(1_000)
PACKETS = Limit(256)
RUNS = Limit(100_000_000)
SWEEP_POINTS = Limit(1_000_000)
FILE_BYTES = Limit(1_000_000_000)  # once unpacked
