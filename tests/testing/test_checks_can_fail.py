"""Every check of `asktell.testing` fails, for the intended reason, on something that is deliberately broken."""

import random

import broken_searches as searches
import broken_strategies as broken
import numpy as np
import pytest
from broken_strategies import altering_points, altering_values, overriding, strategy_of, with_side_effect
from toy_strategies import Compass, Shrinking, ShrinkingSearch, Stuck

from asktell._core.pending import PendingTrials
from asktell._core.restarts import RestartManager
from asktell.search import Population, Search
from asktell.testing._harness import CHECKS, StrategyFactory, run_check

LATE, NEVER_TOLD, ROUNDED = "late_partial_and_shuffled_results", "points_never_told_do_not_stall", "rounded_points"
NO_PROGRESS = "the best value is still"
NOT_DELIVERED = "did not reach the search that proposed them"


def nudged(points, space):
    return np.clip(points + 1e-3, space.lower, space.upper)


# For each check: a broken strategy or search, and a pattern for the message with which the check must fail on it.
BROKEN = {
    LATE: [
        (searches.AssumesOrder, "not with late and shuffled results"),
        (searches.AssumesWholeBatches, "not with late and shuffled results"),
        (searches.IgnoresLateResults, "not with late and shuffled results"),
        (searches.ProposesNothing, "proposed only 0 of"),
        (broken.DropsUnknownPoints, "strategy counted 0 of"),
        (broken.SortsOnlyThePoints, "paired with the wrong point"),
    ],
    NEVER_TOLD: [
        (searches.WaitsForLostResults, "a search has stalled"),
        (searches.AssumesOrder, "not with some points never told"),
        (searches.GivesUpOnLostResults, "not with some points never told"),
    ],
    ROUNDED: [
        (searches.NeedsExactCoordinates, "not with points rounded"),
        (searches.WaitsForExactCoordinates, "a search has stalled"),
        (broken.DropsUnknownPoints, "strategy counted 0 of"),
    ],
    "natural_batches": [(Stuck, NO_PROGRESS), (broken.CountsAsks, "not the number of results told")],
    "batches_of_any_size": [
        (searches.IgnoresTheNumberAsked, r"ask\(1\) gave 10 points"),
        (searches.AssumesWholeBatches, "not with batches of 1"),
    ],
    "asks_without_tells_give_new_points": [(searches.RepeatsItsSamples, "copies of pending points")],
    "points_never_told_do_not_pile_up": [(searches.RemembersEveryTrial, "the state grew")],
    "altered_points": [(broken.DropsUnknownPoints, "not the number of results told")],
    "a_tell_comes_first": [(broken.DropsUnknownPoints, "a single point with a single result was not recorded")],
    "one_good_point_told_100_times": [
        (broken.DropsRepeats, "repeats were not counted"),
        (searches.CollapsesOntoOutsidePoints, "not with one point told 100 times"),
    ],
    "an_announced_change": [(broken.IgnoresAnnouncedChanges, "did not reset best and converged")],
    "the_search_resumes_near_the_best_point_after_a_change": [(searches.StartsOverAfterAChange, NO_PROGRESS)],
    "a_change_is_noticed": [(overriding(dynamic=False), "counted 0 changes, but there was one")],
    "a_new_objective_reuses_the_outputs": [
        (broken.KeepsItsFirstObjective, "not the best stored output"),
        (broken.DropsPendingOutputs, "pending during set_objective did not count"),
        (Stuck, NO_PROGRESS),
    ],
    "an_objective_that_raises_changes_nothing": [
        (broken.ScoresOneAtATime, "has changed the search"),
        (broken.ForgetsBeforeItScores, "has changed the search"),
        (broken.TakesAnErrorForAFailure, "tell hid the error"),
    ],
    "a_checkpoint_keeps_the_outputs": [(broken.SavesNoOutputs, "after load and set_objective")],
    "fixed_values": [
        (broken.RoundsFixedValues, "ask did not give the fixed value exactly"),
        (broken.RecommendsWithoutFixedValues, "recommend did not give"),
        (Stuck, "the other parameter did not come near"),
    ],
    "seeds": [(overriding(seed=None), "does not repeat"), (overriding(seed=7), "two seeds give one search")],
    "the_caller_overwrites_its_arrays": [(broken.CachesTheBest, "best shares an array")],
    "no_side_effects": [
        (with_side_effect(print), "the strategy printed output"),
        (with_side_effect(broken.write_log), "the strategy wrote a file"),
        (with_side_effect(random.random), "global random state"),
    ],
    "the_units_of_the_values_do_not_matter": [(searches.HasAnAbsoluteTolerance, "give other points")],
    "extreme_values": [(altering_values(np.float32), "a finite value was counted as a failure")],
    "a_flat_objective": [(searches.NeverStops, "stopped exploring")],
    "thousands_of_rounds_past_convergence": [
        (searches.NeverStops, "repeats itself|does not restart"),
        (broken.KeepsEveryPoint, "the state keeps growing"),
    ],
    "only_failures_at_first": [
        (altering_values(np.nan_to_num), "failures were not counted as such"),
    ],
    "x0_fails": [(searches.IgnoresX0, "x0 is not the first point")],
    "evaluations_fail_at_random": [(searches.AveragesFailures, "not with evaluations that fail at random")],
    "derivatives": [
        (broken.IgnoresTheShapeOfDerivatives, "jacobians of the wrong shape was accepted"),
        (broken.NeedsEveryGradient, "without derivatives was counted as a failure"),
    ],
    "residuals": [
        (broken.SumsAbsoluteResiduals, "the value is not the sum of squares"),
        (broken.ZeroesMissingResiduals, "is not a failure"),
    ],
    "constraints": [(broken.DropsConstraints, "not the least infeasible"), (Stuck, NO_PROGRESS)],
    "several_objectives": [
        (overriding(objectives=1), "objectives=2 was accepted"),
        (broken.KeepsOnlyTheFirstObjective, "other values than were told"),
        (broken.StuckWithSeveralObjectives, "the front is far from the true one"),
    ],
    "maximize": [(overriding(maximize=False), "other points than minimizing")],
    "one_lucky_value_does_not_decide_the_recommendation": [(broken.RecommendsTheBest, r"recommend\(\) gave")],
    "bad_calls_change_nothing": [
        (broken.TellsOneAtATime, "a refused call"),
        (broken.RoundsTheNumberAsked, r"ask\(2.5\) was accepted"),
    ],
    "copies_continue_alike": [
        (searches.KeepsStateInItsClass, "after load the search asks other points"),
        (broken.LeavesABackup, "save left other files"),
    ],
    "another_process_continues_alike": [(broken.DiffersBetweenProcesses, "in another process the search asks")],
    "truncated_and_foreign_checkpoints": [(broken.PadsItsCheckpoint, "not a complete checkpoint was accepted")],
    "one_dimension": [
        (searches.AssumesTwoDimensions, "index 1 is out of bounds"),
        (altering_points(lambda points, space: points.squeeze()), "ask gave shape"),
    ],
    "an_optimum_on_the_bounds_of_log_parameters": [
        (altering_points(lambda points, space: points.astype(np.float32).astype(float)), "a point out of bounds")
    ],
    "very_different_ranges": [(altering_points(lambda points, space: points.round(8)), NO_PROGRESS)],
    "pinned_parameters": [(altering_points(lambda points, space: points * (1 - 1e-15)), "a point out of bounds")],
    "infinite_bounds": [(searches.StartsInTheMiddleOfTheBounds, NO_PROGRESS)],
    "integers_and_choices": [(altering_points(nudged), "is not whole")],
    "each_point_of_a_small_grid_is_evaluated_once": [(overriding(noisy=True), "25 points took")],
    "no_point_lies_outside_the_region": [(overriding(region=None), "outside the region")],
}


def match_only_exact_points(monkeypatch):
    monkeypatch.setattr(PendingTrials, "_match_inexact", lambda *arguments: None)


def never_give_up_on_a_trial(monkeypatch):
    monkeypatch.setattr(PendingTrials, "expire", lambda self: [])


def pair_by_order_of_asking(monkeypatch):
    def match(self, points, scaling, last_stale):
        return [trial.ticket for trial in self.untold()[: len(points)]]

    monkeypatch.setattr(PendingTrials, "match", match)
    monkeypatch.setattr(PendingTrials, "match_exactly", lambda self, points: None)


def forget_overdue_trials(monkeypatch):
    expire = PendingTrials.expire

    def expire_and_forget(self):
        lost = expire(self)
        for trial in lost:
            self.settle(trial.ticket, trial.point, None)
        return lost

    monkeypatch.setattr(PendingTrials, "expire", expire_and_forget)


def drop_results_of_earlier_turns(monkeypatch):
    tell = RestartManager.tell
    monkeypatch.setattr(
        RestartManager, "tell", lambda self, trials: tell(self, [t for t in trials if t.turn == self.newest.turn])
    )


def send_results_to_every_search(monkeypatch):
    monkeypatch.setattr(Search, "owns", lambda self, trial: True)


# A check, a fault in the shared layer, a correct strategy, and a pattern for the message.
BROKEN_SHARED_LAYER = [
    (ROUNDED, match_only_exact_points, Shrinking, NOT_DELIVERED),
    (ROUNDED, match_only_exact_points, Compass, NOT_DELIVERED),
    (NEVER_TOLD, never_give_up_on_a_trial, Shrinking, "was not reported to its search as lost"),
    (NEVER_TOLD, never_give_up_on_a_trial, Compass, "was not reported to its search as lost"),
    (NEVER_TOLD, pair_by_order_of_asking, Shrinking, "paired with the wrong point"),
    (LATE, pair_by_order_of_asking, Shrinking, "paired with the wrong point"),
    (LATE, forget_overdue_trials, Shrinking, NOT_DELIVERED),
    (LATE, drop_results_of_earlier_turns, Shrinking, NOT_DELIVERED),
    (LATE, send_results_to_every_search, Compass, "went to another search"),
]


def test_every_check_has_a_broken_implementation():
    assert {check for check, cases in BROKEN.items() if cases} == set(CHECKS)


@pytest.mark.parametrize(("check", "cls", "message"), [(check, *case) for check in BROKEN for case in BROKEN[check]])
def test_a_check_fails_on_a_broken_strategy(check, cls, message):
    with pytest.raises((AssertionError, IndexError), match=message):
        run_check(check, StrategyFactory(strategy_of(cls) if issubclass(cls, Search) else cls))


@pytest.mark.parametrize(("check", "break_layer", "cls", "message"), BROKEN_SHARED_LAYER)
def test_a_check_fails_on_a_broken_shared_layer(check, break_layer, cls, message, monkeypatch):
    break_layer(monkeypatch)
    with pytest.raises(AssertionError, match=message):
        run_check(check, StrategyFactory(cls))


@pytest.mark.parametrize("check", [LATE, NEVER_TOLD, ROUNDED, "batches_of_any_size"])
def test_the_search_that_the_broken_ones_are_derived_from_passes(check):
    run_check(check, StrategyFactory(strategy_of(searches.PlainSearch)))


def test_a_failing_check_leaves_the_classes_of_the_searches_as_they_were(monkeypatch):
    classes = (ShrinkingSearch, Population, Search)
    before = [dict(vars(cls)) for cls in classes]
    match_only_exact_points(monkeypatch)
    with pytest.raises(AssertionError, match=NOT_DELIVERED):
        run_check(ROUNDED, StrategyFactory(Shrinking))
    assert [dict(vars(cls)) for cls in classes] == before
