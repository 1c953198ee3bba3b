"""What the tests of stored files share."""

import numpy as np
from hypothesis import strategies as st

QUICK = {"derandomize": True, "database": None, "deadline": None}


def assert_same_table(actual, expected):
    """Equal in every field, and to the last bit."""
    for name in ("times", "gains", "offsets"):
        np.testing.assert_array_equal(getattr(actual, name), getattr(expected, name), strict=True)
    for name in ("dt", "horizon", "names", "states", "open_loop"):
        assert getattr(actual, name) == getattr(expected, name)


@st.composite
def mangled(draw, data):
    """``data`` with a few runs of bytes replaced, dropped or added."""
    pieces = st.binary(max_size=3) | st.sampled_from(
        [b"\n", b",", b";", b'"', b"#", b"[", b"]", b"=", b"-", b"e999", b"nan", b"0", b"9" * 400]
    )
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.sampled_from(range(len(data) + 1)))
        piece = draw(pieces)
        data = data[:start] + piece + data[start + draw(st.sampled_from([0, len(piece), 9])) :]
    return data
