"""Seeds, as users give them."""

import reprlib
from typing import TypeAlias

import numpy as np

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None


def generator(name: str, seed: Seed) -> np.random.Generator:
    """The random generator that ``seed`` is, or starts."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{name} must be a whole number from 0 up, a numpy.random.Generator or None; "
            f"got {reprlib.repr(seed)}"
        ) from None
