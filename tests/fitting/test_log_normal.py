import numpy as np
import pytest

import asktell
from asktell import LogNormal, Real
from asktell._cli.parameters import ParameterSection
from asktell._scoring.priors import read_priors

PRIOR = {"k": LogNormal(3.0, np.e)}


def measured_log(p):
    """The logarithm is measured as ln 3 + 1 with a deviation of 1, so its posterior is N(ln 3 + 1/2, 1/2)."""
    return [np.log(max(p["k"], 1e-9) / 3) - 1, 0.0]


@pytest.mark.parametrize("parameter", [Real(1e-3, 1e3, log=True), Real(0, 200)])
def test_the_closed_form_on_either_scale(parameter, tmp_path):
    settings = {"sigma": 1, "priors": PRIOR, "seed": 1}
    result = asktell.fit(measured_log, {"k": parameter}, journal=tmp_path / "j", **settings)
    assert np.log(result.x[0] / 3) == pytest.approx(0.5, abs=1e-3)
    assert result.stderr[0] / result.x[0] == pytest.approx(0.5**0.5, rel=1e-2)
    assert asktell.read_journal(tmp_path / "j").chi_square == pytest.approx(0.5, abs=1e-4)
    logs = np.log(asktell.posterior(measured_log, {"k": parameter}, **settings).samples[:, 0] / 3)
    assert (logs.mean(), logs.std()) == pytest.approx((0.5, 0.5**0.5), abs=0.08)


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_without_sigma_it_equals_a_gaussian_prior_on_the_logarithm(has_jacobian):
    data = np.random.default_rng(1).normal(2.5, 1, 12)
    jac = (lambda x: np.full((12, 1), 1 / x[0])) if has_jacobian else None
    ours = asktell.fit(
        lambda x: np.log(x[0]) - data, [Real(0.1, 100, log=True)], priors={0: LogNormal(3, 1.5)}, jac=jac, seed=1
    )
    theirs = asktell.fit(lambda x: x[0] - data, [(-2, 4.6)], priors={0: np.log([3, 1.5])}, seed=1)
    assert np.log(ours.x) == pytest.approx(theirs.x, abs=0.02 * theirs.stderr[0])
    assert ours.stderr / ours.x == pytest.approx(theirs.stderr, rel=1e-2)


@pytest.mark.parametrize(("sigma", "text"), [(1, "2.7"), (0.01, "1.01"), (2.6, "12")])
def test_the_error_of_a_log_parameter_is_printed_as_a_factor(sigma, text):
    result = asktell.fit(measured_log, {"k": Real(1e-9, 1e9, log=True)}, sigma=sigma, seed=1)
    assert f"within a factor of {text}\n" in str(result)


@pytest.mark.parametrize(
    ("parameter", "prior", "message"),
    [
        ((-1, 5), LogNormal(3, 2), "must be positive"),
        ((1e3, 1e4), LogNormal(3, 2), "lies outside"),
        ((1, 5), {"median": 3, "sigma": 2}, "median and factor"),
        ((1, 5), {"median": 3, "factor": 0.5}, "above 1"),
        (Real(0, 5, periodic=True), (1, 2), "periodic"),
    ],
)
def test_a_prior_that_cannot_be_meant(parameter, prior, message):
    with pytest.raises(ValueError, match=message):
        asktell.fit(measured_log, {"k": parameter}, priors={"k": prior})


def test_the_keys_in_a_study_file():
    prior = {"median": 3, "factor": 10}
    keys = {"low": 1, "high": 9}
    section = ParameterSection.read(
        {
            "a": keys | {"prior": prior, "per_experiment": True},
            "b": keys | {"prior": {"warm": prior}, "per_experiment": True},
            "c": keys | {"prior": [prior, [2, 1]], "size": 2},
            "d": keys | {"periodic": True},
        },
        ["cool", "warm"],
    )
    log_normal = (np.log(3), np.log(10), True)
    assert read_priors(section.space, section.given("prior")) == [*[(i, *log_normal) for i in (0, 1, 3, 4)], (5, 2, 1)]
    assert section.space.named([1] * 6 + [10])["d"] == 2


def test_the_sample_journal_of_format_4(root):
    result = asktell.read_journal(root / "tests/samples/journal-4.jsonl")
    assert (result.evaluations, result.converged) == (19, True)
    assert result.x == pytest.approx([1.99554, 0.023927], rel=1e-4)
    assert result.stderr == pytest.approx([0.0139, 0.0067], rel=1e-2)
    assert result.sigmas == pytest.approx({"sine": 0.03072, "cosine": 0.31295}, rel=1e-3)


@pytest.mark.parametrize(
    ("parameter", "priors", "version"),
    [((1, 9), PRIOR, 4), (Real(1, 9, periodic=True), None, 4), ((1, 9), {"k": (3, 1)}, 1)],
)
def test_a_journal_that_older_releases_would_misread_has_a_newer_format(parameter, priors, version, tmp_path):
    asktell.fit(measured_log, {"k": parameter}, sigma=1, priors=priors, budget=3, journal=tmp_path / "j")
    assert f'"format":{version},' in (tmp_path / "j").read_text().splitlines()[0]
