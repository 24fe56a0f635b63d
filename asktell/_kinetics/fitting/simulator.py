"""Simulates all experiments of a study under one mechanism, in parallel, and stores the outcomes."""

import hashlib
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import attrs

from ..._io.store import RawOutput, Store, to_array, to_bytes
from ..._running.progress import Progress
from ..._simulation.tasks import Lost, TaskPool
from ..data.conditions import Flame
from ..mechanism import Mechanism
from ..reactor import cantera
from ..simulation.derivatives import Columns
from ..simulation.jobs import Job, Outcome
from .case import Case

# The release that last changed the result of a simulation under the same mechanism and conditions. Stored simulations
# and fits of another method are not current.
METHOD = "0.2.0"
_MAX_JOB = 16  # experiments; a job is what a crash can lose
_JOBS_PER_WORKER = 6  # so that the workers finish at nearly the same time


class NotSimulated(LookupError):
    """The store lacks an outcome, and there is no pool to simulate it."""


@attrs.frozen
class Simulator:
    """Gives an outcome for each of `cases`. Without a `pool` it only reads the store."""

    original: Mechanism
    columns: Columns
    cases: Sequence[Case]
    store: Store
    pool: TaskPool[Job, dict[str, Outcome]] | None
    progress: bool = False

    def __call__(self, mechanism: Mechanism) -> list[Outcome]:
        known = self._stored(mechanism)
        missing = {case.key: case for case in self.cases if case.key not in known}
        if missing:
            if self.pool is None:
                raise NotSimulated(
                    f"{len(self.cases) - len(missing)} of {len(self.cases)} experiments have been simulated"
                )
            progress = Progress(self.progress, len(missing), 0, part="simulation")
            done = 0
            try:
                for outcomes in self._run(self._jobs(mechanism, list(missing.values()), self.pool.size)):
                    self._keep(mechanism, outcomes)
                    known |= {key: attrs.evolve(outcome, restart=None) for key, outcome in outcomes.items()}
                    progress.update(done := done + len(outcomes))
            finally:
                progress.close()
        return [known[case.key] for case in self.cases]

    def available(self, mechanism: Mechanism) -> Sequence[Outcome | None]:
        """Like a call, but without a pool an outcome that the store lacks is None."""
        if self.pool is not None:
            return self(mechanism)
        known = self._stored(mechanism)
        return [known.get(case.key) for case in self.cases]

    def prune(self, needed: Iterable[Mechanism]) -> None:
        if self.pool is not None:
            self.store.prune(set(map(self._key, [self.original, *needed])))

    def _stored(self, mechanism: Mechanism) -> dict[str, Outcome]:
        stored = self.store.outputs(self._key(mechanism))
        return {
            key: Outcome(to_array(raw.values), to_array(raw.derivatives), raw.remark) for key, raw in stored.items()
        }

    def _keep(self, mechanism: Mechanism, outcomes: dict[str, Outcome]) -> None:
        raw = {key: RawOutput(to_bytes(o.values), to_bytes(o.derivatives), o.remark) for key, o in outcomes.items()}
        self.store.add_restarts(self._key(self.original), {key: to_bytes(o.restart) for key, o in outcomes.items()})
        self.store.add(self._key(mechanism), raw)

    def _key(self, mechanism: Mechanism) -> str:
        identity = mechanism.digest, self.columns.colliders, METHOD, cantera().__version__
        return hashlib.sha256(repr(identity).encode()).hexdigest()[:24]

    def _run(self, jobs: list[Job]) -> Iterator[dict[str, Outcome]]:
        """Yield the jobs' outcomes. The experiments of a job that has crashed are then tried one by one."""
        assert self.pool is not None
        lost = []
        for job, answer in self.pool.run(jobs):
            if isinstance(answer, Lost):
                lost += [attrs.evolve(job, experiments={key: each}) for key, each in job.experiments.items()]
            else:
                yield answer
        for job, answer in self.pool.run(lost):
            if isinstance(answer, Lost):
                answer = dict.fromkeys(job.experiments, Outcome(None, remark=answer.error))
            yield answer

    def _jobs(self, mechanism: Mechanism, cases: list[Case], workers: int) -> list[Job]:
        """Divide the cases into jobs within each data set, with the longest jobs first."""
        restarts = {key: to_array(data) for key, data in self.store.restarts(self._key(self.original)).items()}
        usual = min(_MAX_JOB, math.ceil(len(cases) / _JOBS_PER_WORKER / workers))
        jobs = []
        for _, same_set in itertools.groupby(cases, lambda case: case.data_set.name):
            group = list(same_set)
            # A new flame starts from its neighbour, so the division of those must not depend on the workers.
            is_new = any(isinstance(case.conditions, Flame) and case.key not in restarts for case in group)
            count = math.ceil(len(group) / (_MAX_JOB if is_new else usual))
            for i in range(count):
                part = {c.key: c.conditions for c in group[i * len(group) // count : (i + 1) * len(group) // count]}
                jobs.append(Job(mechanism, self.columns, part, {k: restarts[k] for k in part if k in restarts}))
        return sorted(jobs, key=_expected_cost, reverse=True)


def _expected_cost(job: Job) -> int:
    costs = (1 if not isinstance(c, Flame) else 5 if key in job.restarts else 50 for key, c in job.experiments.items())
    return sum(costs)
