import numpy as np
import pytest

import asktell
from asktell.problems import AlphaPinene, GasOil


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("cls", "table", "published"), [(AlphaPinene, "alpha_pinene", 19.8721), (GasOil, "gas_oil", 5.2366e-3)]
)
def test_fit_reaches_the_published_sum_of_squares(data, cls, table, published, seed):
    model = cls(data(f"kinetics/{table}.csv"))
    result = asktell.fit(model.residuals, model.space, budget=200, seed=seed)
    assert result.value == pytest.approx(published, rel=1e-5)
    assert np.isfinite(result.stderr).all()


def test_alpha_pinene_against_closed_forms(tmp_path):
    (tmp_path / "t").write_text("time_min,alpha_pinene,dipentene,allo_ocimene,pyronene,dimer\n3000,0,0,0,0,0\n")
    (y,) = AlphaPinene(tmp_path / "t").predict([2e-4, 1e-4, 1e-2, 1e-3, 1e-6])
    assert (y[0], y[1], y.sum()) == pytest.approx((100 * np.exp(-0.9), 200 / 3 * (1 - np.exp(-0.9)), 100), rel=1e-11)


@pytest.mark.parametrize("k1", [0.1, 10, 1000])
def test_gas_oil_conserves_mass_when_nothing_is_lost(tmp_path, k1):
    (tmp_path / "t").write_text("time,gas_oil,gasoline\n0,1,0\n0.1,0,0\n0.95,0,0\n")
    assert GasOil(tmp_path / "t").predict([k1, 0, 0]).sum(axis=1) == pytest.approx(1, rel=1e-10)
