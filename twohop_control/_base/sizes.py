"""How large a problem may be. A call refuses anything larger before it allocates."""

MAX_DENSE_CLASSES = 1_000  # wherever a K×K matrix is built
MAX_RICCATI_CLASSES = 200  # wherever such matrices are multiplied at every time
MAX_CHECKED_CLASSES = 10_000
MAX_SMOOTH_STATES = 100  # the integrator holds a Jacobian of n⁴/4 entries
MAX_STEPS = 1_000_000
MAX_ARRAY_CELLS = 50_000_000  # numbers in one trajectory, policy or Riccati solution
MAX_TABLE_CELLS = 20_000_000
MAX_QP_CELLS = 200_000  # classes × steps
MAX_RUNS = 100_000_000
MAX_SWEEP_POINTS = 1_000_000
MAX_FILE_BYTES = 1_000_000_000  # once unpacked


def require_size(what: str, size: float, limit: int, remedy: str) -> None:
    """Refuse ``size`` of ``what`` when it is past ``limit``."""
    if size > limit:
        raise ValueError(f"{size:,.0f} {what} are past the limit of {limit:,}; {remedy}")
