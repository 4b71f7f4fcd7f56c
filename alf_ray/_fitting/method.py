"""The five stages of a fit. Each yields generations of candidates, and goes on when their points are in."""

import math
from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from alf_ray._fitting import moves
from alf_ray._fitting.candidate import DROP, HINGE, LEAN, Candidate, Rule
from alf_ray._fitting.ground import Ground
from alf_ray._fitting.merit import ENOUGH, Judge, Outcome, Rows
from alf_ray._formulation.scales import temperatures
from alf_ray._formulation.setting import Setting
from alf_ray._scoring.point import Point

GENERATION = 6  # three mirrored pairs: the fewest that can tell several directions apart
_FIRST_SWEEPS = 250  # of a free budget: enough for most models to show a slope, and cheap
_SCOUT_SWEEPS = 1000
_MOST_SWEEPS, _MOST_FLIPS = 16_000, 2_000_000  # in one read. They keep a fit without a success to about a minute
_RARE = 0.02  # with fewer successes than one in 50, a generation may have had its few by luck
_SETBACK = 0.8  # in merit: less than half the leader's rate of success, which noise does not explain
# The shares of the points at which stages end. The rows get the most, since on hard models they gain the most.
_RULE_ENDS, _SECOND_SCAN, _ROWS_END, _REFINING_ENDS = 0.2, 0.3, 0.86, 0.94
# Starting values. Weights are multiples of their scale, a factor of four apart: the evolution bridges that in a few
# steps. Hot ends are shares of the weight, since breaking a row by one costs half the weight. The likeliest come first.
_WEIGHTS, _HOT_ENDS = (1 / 8, 1 / 2, 1 / 32, 2), (0.15, 0.5)
_MARGIN = 0.5  # half a coefficient: a unit row then has no preference between room 0 and room 1
_HINGES = ((2, 0.2), (8, 0.1), (0.5, 0.2), (32, 0.05))  # a hinge pulls on one side only, so it can be far stiffer


@dataclass(frozen=True)
class Terms:
    """What a fit may spend, and what its sampler lets it choose."""

    points: int
    reads: int
    epsilon: float
    seed: int
    sweeps: int | None  # if they are not free
    free_sweeps: bool
    temperatures: bool
    hinge: bool  # whether the sampler takes `slack: none`
    qubo: bool = True  # False for a search that only wants solutions


class Ask(NamedTuple):
    setting: Setting
    reads: int
    rule: Rule  # empty if the setting is more than a rule
    scout: bool = False


class _Tried(NamedTuple):
    candidate: Candidate
    outcome: Outcome


Stage = Generator[list[Ask], None, None]


class Fitting:
    def __init__(self, ground: Ground, terms: Terms, seen: Sequence[Point]) -> None:
        """Each generation's points must be in `seen` before the next is asked for."""
        self._ground, self._terms, self._seen = ground, terms, seen
        self._judge = Judge(ground, terms.epsilon, terms.free_sweeps)
        self._random = np.random.default_rng(terms.seed)
        self._evolution = moves.Evolution(Candidate({}), self._random)
        self._outcomes: list[Outcome] = []
        self._last: list[_Tried] = []  # the points that the next moves are taken from,
        self._rows: list[Rows] = []  # how they stood with each constraint,
        self._shares = np.ones(1)  # and how much each counts
        self._leader: _Tried | None = None

    def generations(self) -> Iterator[list[Ask]]:
        points, qubo = self._terms.points, self._terms.qubo
        yield from self._scan()
        yield from self._evolve(_RULE_ENDS * points, rows=False)
        yield from self._evolve(_SECOND_SCAN * points, rows=True)
        yield from self._scan_again()
        yield from self._evolve(_ROWS_END * points if qubo else points, rows=True)
        if qubo:
            yield from self._refine(_REFINING_ENDS * points)
            yield from self._confirm()

    def _scan(self) -> Stage:
        """1. Start from the relaxation's prices, and try weights over a range of 64 with few reads each."""
        ground, terms = self._ground, self._terms
        loose, few = ground.loose.any(), max(1, terms.reads // 4)
        hot = math.sqrt(math.prod(_HOT_ENDS))
        starts = [self._start(DROP, weight, end) for end in _HOT_ENDS for weight in _WEIGHTS]
        if loose:
            starts += [self._start(DROP, weight, hot, _MARGIN) for weight in _WEIGHTS]
        if loose and ground.takes_bits:
            starts += [self._start(LEAN, weight, hot, melt=True) for weight in _WEIGHTS[:2]]
        if any(kind.relation == "=" and not kind.unit for kind in ground.members):  # it may hold the model's own bits
            starts += [self._start(DROP, weight, hot, melt=True) for weight in _WEIGHTS]
        # The hinge is no QUBO, but it often meets better solutions, which all later points are judged against.
        hinged = [self._start(HINGE, weight, end) for weight, end in _HINGES if loose]
        if hinged and not terms.qubo:
            starts = hinged + [self._start(HINGE, weight, hot, _MARGIN) for weight in _WEIGHTS]
        starts = starts[: terms.points // 4]  # so that a small budget is not all scan
        scouts = hinged[: terms.points // 20] if terms.hinge and terms.qubo else []
        asks = [self._ask(start, few) for start in starts]
        yield asks + [self._ask(scout, terms.reads)._replace(scout=True) for scout in scouts]
        for point in self._seen[len(starts) :]:
            self._judge.note(point)
        self._take(starts, self._seen[: len(starts)])
        self._go_to_best()

    def _scan_again(self) -> Stage:
        """If reads still fail, the evolution may be in the wrong region: look at two others."""
        ground, terms, before = self._ground, self._terms, (self._last, self._rows)
        if self._judge.width([outcome for _, outcome in self._last]) == 1 or len(self._seen) > terms.points / 2:
            return
        starts = []
        if terms.qubo and ground.loose.any() and (best_x := self._judge.best_x) is not None:
            # Each slack that `drop` leaves out is set to the best solution's. An aim that one solution meets exactly
            # bears stiffer weights, and needs a fifth of the margin.
            aim = {"aim": (ground.constant + ground.rows @ best_x - ground.room) * ground.loose}
            stiff = [self._start(DROP, weight, end, _MARGIN / 5) for weight in (0.5, 2, 8) for end in _HOT_ENDS]
            starts += [Candidate(start.rule, aim) for start in stiff]
        if ground.members and not any(map(self._judge.success, self._outcomes)):
            # The plain penalty, from the weight that no gain outweighs down. The relaxation may have misled.
            slack = HINGE if not terms.qubo else LEAN if ground.takes_bits else DROP
            starts += [self._start(slack, ground.safe_weight / 8**k, 0.5, melt=True, priced=False) for k in range(3)]
        if not starts:
            return
        budget = {name: value for name, value in self._evolution.centre.rule.items() if name == "sweeps"}
        yield from self._measure([replace(start, rule=start.rule | budget) for start in starts[-(terms.points // 4) :]])
        self._last, self._rows = self._last + before[0], self._rows + before[1]
        self._go_to_best()

    def _go_to_best(self) -> None:
        width = self._judge.width([outcome for _, outcome in self._last])
        best = int(np.argmax([self._judge.merit([outcome], width) for _, outcome in self._last]))
        self._last, self._rows, self._shares = [self._last[best]], [self._rows[best]], np.ones(1)
        self._evolution.return_to(self._last[0].candidate)

    def _start(
        self, slack: float, weight: float, hot: float, margin: float = 0.0, melt: bool = False, priced: bool = True
    ) -> Candidate:
        ground, terms, rule = self._ground, self._terms, {"spread": 0.0}
        for kind in ground.members:
            rule[f"mu {kind}"], rule[f"margin {kind}"] = math.log(weight), margin * kind.loose
            rule[f"price {kind}"] = float(priced and not kind.tight)  # a tight row's term is exact at λ = 0
            rule |= {f"slack {kind}": slack} if kind.loose else {}
        if terms.free_sweeps:
            rule["sweeps"] = math.log(_SCOUT_SWEEPS if slack == HINGE else _FIRST_SWEEPS)
        if terms.temperatures:  # the reads freeze within a decade
            level = math.log(
                hot
                * weight
                * max((np.median(ground.stiffness[flags]) for flags in ground.members.values()), default=1.0)
            )
            rule |= {"hot": level, "cold": level - math.log(10)}
            if melt:  # but the largest bit must flip at the start. It costs half of `needed`, so once in e² tries
                setting = Candidate(rule).setting(ground, None)
                needed = temperatures(ground.encoding.with_slack(setting.slack), setting.mu)[0]
                rule["hot"] = max(level, math.log(needed / 4 / ground.energy))
        return Candidate(rule)

    def _evolve(self, until: float, rows: bool) -> Stage:
        """2. Move the rule's factors. 3. Then also move each row's weight, price and aim, by the ALM's steps."""
        ground, judge, evolution = self._ground, self._judge, self._evolution
        while len(self._seen) + GENERATION <= until:
            outcomes, pooled = [outcome for _, outcome in self._last], moves.pooled(self._rows, self._shares)
            offered = moves.of_rule(evolution.centre.rule, moves.margin_steps(ground, pooled), prices=not rows)
            if rows:
                feasible = float(np.average([(outcome.misses == 0).mean() for outcome in outcomes], None, self._shares))
                offered |= moves.of_rows(ground, evolution.centre, pooled, feasible, judge.best_x)
            if self._terms.free_sweeps:
                success = float(np.average(list(map(judge.success, outcomes)), None, self._shares))
                if rows or success >= ENOUGH:  # a rule that fails may only lack its rows' corrections
                    offered |= budget_move(evolution.centre.rule, success, ground.encoding.size)
            yield from self._measure(evolution.generation(offered, GENERATION, len(self._seen) / self._terms.points))

            width = judge.width([outcome for _, outcome in self._last])
            merits = [judge.merit([outcome], width) for _, outcome in self._last]
            self._shares = evolution.select(merits)
            lead = judge.merit([self._leader.outcome], width) if self._leader else -math.inf
            if max(merits) >= lead:
                self._leader = self._last[int(np.argmax(merits))]
            elif self._leader and max(merits) < lead - _SETBACK:
                evolution.return_to(self._leader.candidate)
                self._last, self._shares = [self._leader], np.ones(1)
                self._rows = [judge.take(self._leader.outcome.point)[1]]

    def _refine(self, until: float) -> Stage:
        """4. Let Optuna's TPE try the weights, the schedule and the budget around the result, with the rows fixed."""
        if len(self._seen) + GENERATION > until:
            return
        from alf_ray._fitting.refining import Refiner

        centre, judge = self._evolution.centre, self._judge
        margins = moves.margin_steps(self._ground, moves.pooled(self._rows, self._shares))
        refiner = Refiner(centre, margins, int(self._random.integers(2**32)))
        first = len(self._outcomes)
        while (size := min(GENERATION, int(until) - len(self._seen))) > 0:
            width = judge.width(self._outcomes[first:]) if len(self._outcomes) > first else 1.0
            merits = [judge.merit([outcome], width) for outcome in self._outcomes[first:]]
            yield from self._measure(refiner.generation(merits, size))

    def _confirm(self) -> Stage:
        """5. The best of many points was lucky. Measure the leaders again, and then the better half of those."""
        while (left := self._terms.points - len(self._seen)) > 0:
            groups = _by_setting(self._outcomes)
            ranked = sorted(groups, key=lambda setting: self._judge.standing(groups[setting]), reverse=True)
            again = [setting for setting in ranked if len(groups[setting]) > 1]
            chosen = (again[:2] * left)[:left] if again else ranked[: -(-left // 2)]
            yield [Ask(setting, self._terms.reads, {}) for setting in chosen]
            self._outcomes += [self._judge.take(point)[0] for point in self._seen[-len(chosen) :]]

    def _ask(self, candidate: Candidate, reads: int) -> Ask:
        return Ask(candidate.setting(self._ground, self._terms.sweeps), reads, {} if candidate.rows else candidate.rule)

    def _measure(self, candidates: list[Candidate]) -> Stage:
        yield [self._ask(candidate, self._terms.reads) for candidate in candidates]
        self._take(candidates, self._seen[-len(candidates) :])

    def _take(self, candidates: list[Candidate], points: Sequence[Point]) -> None:
        outcomes, rows = zip(*map(self._judge.take, points), strict=True)
        self._outcomes += outcomes
        self._last, self._rows = [_Tried(*pair) for pair in zip(candidates, outcomes, strict=True)], list(rows)

    def best(self) -> Point:
        """Of `seen`: the QUBO of the highest merit, among those that were measured again if there are such."""
        for point in self._seen:
            self._judge.note(point)
        qubos = [point for point in self._seen if not point.request.scout] or self._seen
        counts = defaultdict(list)
        for point in qubos:
            counts[point.request.setting].append(point)
        most = max(map(len, counts.values()))
        groups = [[self._judge.take(point)[0] for point in group] for group in counts.values() if len(group) == most]
        return max(groups, key=self._judge.standing)[0].point


def budget_move(rule: Rule, success: float, variables: int) -> dict[str, moves.Move]:
    """The sweeps are free to move while there are successes to count. Without any, they grow."""
    if success >= ENOUGH:
        return {"sweeps": moves.of_budget(success)}
    room = math.log(min(_MOST_SWEEPS, max(_SCOUT_SWEEPS, _MOST_FLIPS / variables))) - rule["sweeps"]
    return {"sweeps": moves.Move({"sweeps": 1.0}, min(0.5, room), 0)} if success < _RARE else {}


def _by_setting(outcomes: list[Outcome]) -> dict[Setting, list[Outcome]]:
    groups = defaultdict(list)
    for outcome in outcomes:
        groups[outcome.point.request.setting].append(outcome)
    return groups
