from decimal import Decimal, localcontext

import numpy as np
import pytest

from twohop_control.model import kernels


@pytest.mark.parametrize("rate", [*np.geomspace(1e-12, 1e6, 37), 0.2499, 0.2501])
def test_kernels_keep_every_digit(rate):
    with localcontext(prec=80):
        lam, s = Decimal(rate), Decimal(2)
        g = (1 - (-lam * s).exp()) / lam
        W = (s - 2 * g + (1 - (-2 * lam * s).exp()) / (2 * lam)) / lam**2
        expected = [float(g), float((s - g) / lam), float(W)]
    for rates in (np.array([rate]), np.full(100, rate)):
        actual = [kernel(rates, 2.0)[0] for kernel in (kernels.g, kernels.h, kernels.W)]
        np.testing.assert_allclose(actual, expected, rtol=5e-15)


def test_a_rate_of_zero_gives_the_polynomials():
    assert [kernel(0.0, 3.0) for kernel in (kernels.g, kernels.h, kernels.W)] == [3, 4.5, 9]
