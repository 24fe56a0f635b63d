"""The names that earlier releases stored in pickles, and what has become of them.

When a class that users pickle is moved or renamed, or a field of it is renamed or added, record that here. Searches
need no entry, because a strategy of another release is rebuilt from its stable part. Pickles up to release 0.2.0 lack
that part, so the classes from which `stable_part` reads it are recorded too. The tests load samples of each release.
"""

from typing import Any

# The beginnings of the names of the modules that hold searches. A class that is missing from one is no longer needed.
SEARCH_MODULES = ("asktell.strategies._", "asktell._core.")

# The released name of a module or package whose classes may be in a pickle, and its present one.
MOVED_MODULES = {
    **{f"asktell._results.{name}": f"asktell._measurements.{name}" for name in ("matching", "observations")},
    **{
        f"asktell._results.{name}": f"asktell._scoring.{name}"
        for name in ("derivatives", "form", "loss", "objectives", "output", "scoring")
    },
    "asktell.problems._kinetics.rate_constants": "asktell.problems._rate_constants",
    "asktell.problems._kinetics": "asktell._kinetics",
}

# The released location of a class, and its present one.
MOVED_CLASSES = {
    "asktell.strategies._local.gauss_newton:GaussNewton": "asktell.strategies._least_squares.gauss_newton:GaussNewton",
    "asktell.problems._kinetics.calibration:_Group": "asktell._kinetics.calibration:_Multiplied",
    "asktell.problems._kinetics.fitting.cases:Selection": "asktell._kinetics.fitting.cases:CaseSelection",
    "asktell.problems._kinetics.fitting.reaction_choice:Group": (
        "asktell._kinetics.fitting.reaction_choice:ReactionGroup"
    ),
    "asktell.problems._kinetics.fitting.summary:Comparison": "asktell._kinetics.fitting.summary:CaseComparison",
    "asktell._aims:Aims": "asktell._scoring.objectives:ObjectiveSpec",
    "asktell._confinement:Confinement": "asktell._space.projection:RegionProjector",
    "asktell._estimate:Estimate": "asktell._results.estimate:Estimate",
    "asktell._evaluation:Evaluation": "asktell._results.evaluation:Evaluation",
    "asktell._front:Front": "asktell._results.front:Front",
    "asktell._ledger:Ledger": "asktell._core.pending:PendingTrials",
    "asktell._memo:Memo": "asktell._core.cache:EvaluationCache",
    "asktell._outside.observations:Observations": "asktell._measurements.observations:Observations",
    "asktell._parameters:Choice": "asktell._space.parameters:Choice",
    "asktell._parameters:Integer": "asktell._space.parameters:Integer",
    "asktell._parameters:Real": "asktell._space.parameters:Real",
    "asktell._pareto:NonDominated": "asktell._results.pareto:ParetoArchive",
    "asktell._region:Linear": "asktell._space.region:Linear",
    "asktell._region:Region": "asktell._space.region:Region",
    "asktell._result:FitResult": "asktell._results.result:FitResult",
    "asktell._result:Result": "asktell._results.result:Result",
    "asktell._scaling:Scaling": "asktell._space.scaling:Scaling",
    "asktell._scoring:Scoring": "asktell._scoring.scoring:Scoring",
    "asktell._scoring:Weighting": "asktell._scoring.scoring:Weighting",
    "asktell._space:Space": "asktell._space.space:Space",
    "asktell._strategy:Strategy": "asktell._core.strategy:Strategy",
    "asktell._traffic:Traffic": "asktell._core.state:AskTellState",
    "asktell._watch:Watch": "asktell._core.change_detection:ChangeDetector",
    "asktell.search._box:Box": "asktell._space.box:Box",
    "asktell.search._starts:Starts": "asktell._core.restarts:RestartManager",
}

# By the tag of the class that declares the field: the released name, and the present one.
RENAMED_FIELDS = {
    "archive": {"_front": "front", "_contenders": "_elite_candidates"},
    "ask-tell-state": {"watch": "detector", "ledger": "pending"},
    "context": {"_aims": "objectives"},
    "result": {"_aims": "_objectives"},
    "strategy": {"_traffic": "_ask_tell"},
}

# Likewise by tag: the value that a field takes in state that was stored before the field existed.
ADDED_FIELDS: dict[str, dict[str, Any]] = {
    "result": {"converged": False, "verdict": "", "_seconds": ()},
    "fit-result": {
        "binding": (),
        "distance_to_minimum": float("nan"),
        "warnings": (),
        "_fitted": None,
        "_linear": None,
        "_profiles": None,
        "_serial": None,
    },
    "kinetics-case": {"relative": 0.0, "series": 0, "reliability": 1.0},
    "kinetics-data-set": {"origin": ("", ""), "states_apparatus": False},
    "kinetics-measurement": {"relative": ()},
    "estimate": {"covariance": None},
    "problem": {"constraints": None},
    "real": {"step": None, "periodic": False},
    "integer": {"log": False},
    "scaling": {"grid": None, "scaled_grid": None},
    "evaluation": {"run_seed": None},
    "interval-end": {"held_by": ()},
    "series": {"labels": {}},
    "matching": {"dates": None, "keys": (), "match": None, "is_used": None, "is_log": False},
    "trial": {"gradient": None, "jacobian": None, "outputs": None},
    "context": {"outputs": None, "_all_conditions": None, "last_told": None, "sparsity": None},
    "ask-tell-state": {"unit_factors": None},
}
