import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import asktell
from asktell._core import loading
from asktell.search.numerics import crowding_distances
from asktell.strategies._fronts.dominance import nondomination_ranks

MULTI_OBJECTIVE = ["auto", "nsga2", "asoc"]
BOX = [(-5, 5)] * 3
ENDS = np.array([[1.0, -2, 3], [2, -2, 3]])
VOLUME = 5 / 6  # the hypervolume up to (1, 1) of the true front sqrt(f1) + sqrt(f2) = 1


def two_bowls(x):
    return ((x[..., None, :] - ENDS) ** 2).sum(axis=-1)


def drive(opt, evaluations, f=two_bowls, n=None):
    while opt.evaluations < evaluations:
        points = opt.ask(n)
        opt.tell(points, f(points))
    return opt


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=30))
def test_the_front_is_what_nothing_dominates(rows):
    opt = asktell.create("nsga2", [(0, 100)], objectives=3, maximize=[False, True, False])
    opt.tell(np.arange(len(rows)), np.multiply(rows, [1, -1, 1]))
    expected = {a for a in rows if not any(b != a and all(np.less_equal(b, a)) for b in rows)}
    assert sorted(map(tuple, opt.front.values * [1, -1, 1])) == sorted(expected)
    assert {rows[i] for i in np.flatnonzero(nondomination_ranks(np.array(rows, dtype=float)) == 0)} == expected


def test_crowding_is_the_gap_between_neighbours():
    assert list(crowding_distances(np.array([[0, 40.0], [1, 30], [3, 10], [4, 0]]))) == [
        np.inf,
        1.5,
        1.5,
        np.inf,
    ]


def test_the_front_is_bounded_and_keeps_its_ends():
    opt, x = asktell.create("auto", [(0, 1)], objectives=2), np.random.default_rng(0).random(2500)
    opt.tell(x, np.column_stack([x, 1 - x]))
    assert len(opt.front) == 1000
    assert list(opt.front.x[[0, -1], 0]) == [x.min(), x.max()]
    assert np.diff(opt.front.x[:, 0]).max() < 0.005


def test_hypervolume():
    opt = asktell.create("auto", [(0, 9)], objectives=2, maximize=[False, True])
    assert opt.front.hypervolume([4, 0]) == 0
    opt.tell([1, 2, 3, 4], [[1, 1], [2, 3], [3, 2], [5, 9]])
    assert opt.front.hypervolume([4, 0]) == 1 + 2 * 3
    with pytest.raises(ValueError, match="2 finite numbers"):
        opt.front.hypervolume([4])


@pytest.mark.parametrize(
    ("name", "budget", "n"), [("auto", 200, None), ("auto", 240, 8), ("nsga2", 3000, None), ("asoc", 1500, None)]
)
def test_the_true_front_is_approached(name, budget, n):
    opt = drive(asktell.create(name, BOX, objectives=2, seed=1), budget, n=n)
    assert 0.97 * VOLUME < opt.front.hypervolume([1, 1]) < VOLUME


@pytest.mark.parametrize("name", MULTI_OBJECTIVE)
def test_the_units_of_each_objective_do_not_matter(name):
    plain, scaled = (asktell.create(name, BOX, objectives=2, seed=1) for _ in range(2))
    drive(plain, 120), drive(scaled, 120, lambda x: two_bowls(x) * [2.0**-60, 2.0**80])
    assert np.allclose(plain.front.x, scaled.front.x)


@pytest.mark.parametrize("name", MULTI_OBJECTIVE)
def test_constraints_and_a_region_shape_the_front(name):
    result = asktell.minimize(
        lambda x: (two_bowls(x), [x[0] - 1.6]),
        BOX,
        objectives=2,
        constraints=1,
        region=asktell.Linear([1, 0, 0], low=1.2),
        strategy=name,
        budget=150 if name == "auto" else 1500,
        seed=1,
    )
    assert result.feasible
    assert 1.2 <= result.front.x[:, 0].min() < 1.25
    assert 1.5 < result.front.x[:, 0].max() <= 1.6


@pytest.mark.parametrize("name", MULTI_OBJECTIVE)
def test_a_change_empties_the_front_and_the_search_resumes_near_it(name):
    opt = drive(asktell.create(name, BOX, objectives=2, seed=1, dynamic=False), 150 if name == "auto" else 1500)
    opt.objective_changed()
    assert len(opt.front) == 0
    drive(opt, opt.evaluations + 20, lambda x: two_bowls(x) + 1)
    assert opt.front.hypervolume([2, 2]) > 0.7 * VOLUME


@pytest.mark.parametrize("name", MULTI_OBJECTIVE)
def test_checkpoints(name, tmp_path, monkeypatch):
    opt = drive(asktell.create(name, BOX, objectives=2, maximize=[False, True], seed=1), 120)
    opt.tell(opt.ask(2), [[1, np.nan], None])
    opt.ask(3)
    opt.save(tmp_path / "run")
    loaded = asktell.load(tmp_path / "run")
    assert loaded.front == opt.front
    monkeypatch.setattr(loading, "SHARED_STATE", -1)
    with pytest.warns(UserWarning, match="rebuilt"):
        rebuilt = asktell.load(tmp_path / "run")
    assert (rebuilt.front, rebuilt.failures) == (opt.front, 2)
    assert drive(loaded, 250).front == drive(opt, 250).front


def test_there_is_no_single_best():
    result = asktell.minimize(two_bowls, BOX, objectives=2, budget=30, seed=1)
    opt = drive(asktell.create("auto", BOX, objectives=2), 20)
    for ask in (lambda: opt.best, opt.recommend, opt.estimate, lambda: result.x, lambda: result.value):
        with pytest.raises(ValueError, match=r"no single best.*`front`"):
            ask()
    assert f"front of {len(result.front)}" in str(result)
    assert f"{len(opt.front)} on the Pareto front" in repr(opt)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: asktell.create("cmaes", BOX, objectives=2), "takes one objective.*'nsga2'"),
        (lambda: asktell.create("auto", BOX, objectives=2, maximize=[True]), "each of 2 objectives"),
        (lambda: asktell.create("auto", BOX, objectives=101), "between 1 and 100"),
        (lambda: asktell.create("auto", BOX, objectives=2).tell(np.zeros((2, 3)), [1, 2]), r"shape \(2, 2\)"),
        (lambda: asktell.create("auto", BOX, objectives=2).tell(np.zeros(3), residuals=[1, 2]), "got residuals"),
        (lambda: asktell.create("nsga2", BOX).tell(np.zeros(3), [[1, 2]]), "objectives="),
        (lambda: asktell.minimize(two_bowls, BOX, objectives=2, budget=9, target=1), "a target takes one"),
        (lambda: asktell.fit(two_bowls, BOX, objectives=2, budget=9), "a fit takes one"),
    ],
)
def test_misuse_raises_an_error_that_names_the_mistake(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_journal_resumes_a_front(tmp_path):
    calls = []

    def study(budget, name, **settings):
        def f(x):
            calls.append(x)
            return two_bowls(x) if x[0] > -3 else None

        return asktell.minimize(
            f, BOX, **{"objectives": 2, "seed": 1} | settings, budget=budget, journal=tmp_path / name
        )

    study(25, "halves")
    resumed = study(50, "halves")
    assert len(calls) == 50
    assert resumed.front == study(50, "whole").front == asktell.read_journal(tmp_path / "halves").front
    with pytest.raises(ValueError, match=r"must return values of shape \(3,\)"):
        study(60, "halves", objectives=3)
    assert study(50, "halves").front == resumed.front


@pytest.mark.parametrize(("name", "options", "budget"), [("auto", {}, 150), ("nsga2", {"population": 30}, 400)])
def test_a_front_on_a_curved_surface_has_no_wide_gap(name, options, budget):
    ends = np.array([[0.8, 0.0, 0.6], [0.0, 0.8, 0.6]])  # The Pareto set is the arc between them.

    def both(x):
        return ((x - ends) ** 2).sum(axis=1), [x @ x - 1]

    settings = {"objectives": 2, "constraints": 1, "equalities": [1e-6], "budget": budget, "seed": 1}
    values = asktell.minimize(both, [(0, 1)] * 3, strategy=name, **settings, **options).front.values
    places = np.sort([-1, *np.clip(np.diff(values)[:, 0] / 1.28, -1, 1), 1])
    assert np.diff(places).max() < (0.15 if name == "auto" else 0.4)
