"""The robust losses, against their definitions."""

import decimal

import numpy as np
import pytest

from asktell._scoring.loss import Loss

RHO = {
    "soft_l1": lambda z: 2 * ((1 + z).sqrt() - 1),
    "huber": lambda z: z if z <= 1 else 2 * z.sqrt() - 1,
    "cauchy": lambda z: (1 + z).ln(),
}
SIZES = np.array([0, 1e-200, 1e-9, 1e-7, 1e-3, 0.2, 0.3, 0.9, 40, 1e7, 1e9, 1e200])


@pytest.mark.parametrize("name", RHO)
def test_tiny_and_huge_residuals_keep_their_digits(name):
    loss, scale = Loss(name, 0.3), decimal.Decimal("0.3")
    with decimal.localcontext(prec=500):
        exact = np.array([float(scale * RHO[name]((decimal.Decimal(r) / scale) ** 2).sqrt()) for r in SIZES])
    np.testing.assert_allclose(loss.transform(-SIZES), -exact, rtol=1e-14)
    np.testing.assert_allclose(loss.inverse(-exact), -SIZES, rtol=1e-12)


@pytest.mark.parametrize("name", RHO)
def test_psi_and_its_derivative_match_differences(name):
    loss, r, h = Loss(name, 0.7), np.array([-9, -1.1, -0.2, 0, 0.5, 3]), 1e-6
    half_loss = [loss.transform(r + step) ** 2 / 2 for step in (h, -h)]
    np.testing.assert_allclose(loss.psi(r), (half_loss[0] - half_loss[1]) / (2 * h), atol=1e-8)
    np.testing.assert_allclose(loss.psi_derivative(r), (loss.psi(r + h) - loss.psi(r - h)) / (2 * h), atol=1e-8)


def test_bad_settings_are_refused():
    assert Loss.of("linear", 1.0) is None
    with pytest.raises(ValueError, match="did you mean 'huber'"):
        Loss.of("hubber", 1.0)
    with pytest.raises(ValueError, match="loss_scale must be positive"):
        Loss.of("huber", 0)
