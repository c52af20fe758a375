"""A genetic search for one option for each shield, when the combinations are too many to list.

It keeps the best few designs in each niche, as in MAP-Elites (Mouret and Clune 2015), where a niche
is a degree of meeting or missing each constraint. So it holds the light designs and the slightly
too hot ones through which the way to a better design leads.
"""

from typing import NamedTuple

import numpy as np

from shieldjax.algorithms.mutations import children, first_designs, neighbours
from shieldjax.algorithms.objective import Problems
from shieldjax.algorithms.ranking import improves, non_dominated, rounding_of
from shieldjax.algorithms.rows import join, take

MOST_GENERATIONS = 600
_PATIENCE = 30  # generations without a gain
_SURVIVORS = 0.25  # of a generation's size
_NICHES = 40  # along one limit; along several, fewer each
_VIOLATION_QUANTILES = np.array([0.1, 0.3])  # divide the designs that miss a limit on a list
_NEAR = 0.03  # niches are narrowest within this share of a limit


class Population(NamedTuple):
    picks: np.ndarray
    x: np.ndarray
    objective: np.ndarray
    violation: np.ndarray
    second: np.ndarray  # objective, if there is one
    excesses: np.ndarray  # over each limit on a single number, relative to it
    list_violation: np.ndarray  # the violation of the limits on lists


class GeneticSearch:
    """The search for one case. Its `population` is in order, with the best first."""

    def __init__(
        self, cases: Problems, starts: np.ndarray, front: bool, options: int, slots: int, size: int
    ) -> None:
        """Each of the `slots` takes one of the `options`. A generation has at least this `size`."""
        self._cases, self._is_front, self._slots = cases, front, slots
        self._random, self._options = np.random.default_rng(0), options
        self._size = max(size, 256, 2 * options)
        self._used = min(int(cases.counts[0]), slots) or 1
        self._codes = self._random.random(self._used + cases.box.size)
        self.history: list[float] = []
        self.answered = np.zeros(self._options, bool)  # whether a design with each option was
        picks = first_designs(self._random, self._size, self._used, self._options)
        x = self._random.random((self._size, cases.box.size))
        x[::2] = np.resize(starts, x[::2].shape)
        self._sizes: np.ndarray | None = None
        self.population = self.front = self._scored(picks, x)
        self._select(self.population)

    def padded(self, picks: np.ndarray) -> np.ndarray:
        """The picks, filled out to every slot."""
        spare = self._slots - self._used
        return np.pad(picks, ((0, 0), (0, spare)), mode="edge") if spare else picks

    def evolve(self) -> bool:
        """Run generations until none brings a gain. Returns False if they ran out first."""
        idle = 0
        for _ in range(MOST_GENERATIONS):
            if idle < _PATIENCE:
                idle = 0 if self.admit(*self._offspring()) else idle + 1
                continue
            picks = neighbours(self.population.picks[0], self._options)
            if not len(picks) or not self.admit(
                picks, np.tile(self.population.x[0], (len(picks), 1))
            ):
                return True
            idle = 0
        return False

    def admit(self, picks: np.ndarray, x: np.ndarray) -> bool:
        """Score these designs, and let them compete. Returns whether they bring a gain."""
        best, front = (
            (self.population.violation[0], self.population.objective[0]),
            self._front_marks(),
        )
        self._select(join(self.population, self._scored(picks, x)))
        self.history.append(self.population.objective[0])
        # The same shields in another order may differ by rounding. Intervals are left to a descent.
        least = 1e-3 if x.size else 10 * rounding_of(np.dtype(self._cases.dtype))
        now = self.population.violation[0], self.population.objective[0]
        if self._is_front and not best[0] and not np.isnan(best[1]):
            marks = self._front_marks()
            return marks.shape != front.shape or not np.allclose(marks, front, least, 0)
        return bool(improves(tuple(v * (1 + least * np.sign(v)) for v in now), best))

    def _front_marks(self) -> np.ndarray:
        return np.stack([self.front.objective, self.front.second])

    def _offspring(self) -> tuple[np.ndarray, np.ndarray]:
        random, population = (
            self._random,
            join(self.population, self.front) if self._is_front else self.population,
        )
        # The better designs have more children.
        draws = random.random((2, self._size)) ** (1 if self._is_front else 1.5)
        mothers, fathers = (draws * len(population.picks)).astype(int)
        picks = children(
            random, population.picks[mothers], population.picks[fathers], self._options
        )
        x = population.x[mothers]
        if x.size:
            spread = 10 ** random.uniform(-3, 0, (len(x), 1)) * (random.random((len(x), 1)) < 0.6)
            x = (x + spread * random.normal(size=x.shape)).clip(0, 1)
        return picks, x

    def _scored(self, picks: np.ndarray, x: np.ndarray) -> Population:
        cases = self._cases
        scores = cases.score(np.zeros(len(picks), int), x, self.padded(picks))
        missed, limits = cases.missed(scores, scores.bands), scores.limits[0]
        values, answered = scores.values[:, cases.n_pieces :], ~np.isnan(scores.objective)
        single = (np.bincount(cases.owners)[cases.owners] == 1) & np.isfinite(limits)
        if self._sizes is None:
            typical = np.abs(np.nan_to_num(values[:, single], posinf=0, neginf=0)).mean(axis=0)
            self._sizes = np.where(limits[single] != 0, np.abs(limits[single]), typical + 1e-300)
        if not self.answered.all():
            self.answered[picks[answered]] = True
        second = values[:, : cases.n_pieces].max(axis=1) if self._is_front else scores.objective
        violation = np.where(answered, missed.sum(axis=1), np.inf)
        excesses = (values[:, single] - limits[single]) / self._sizes
        return Population(
            picks, scores.x, scores.objective, violation, second, excesses, missed @ ~single
        )

    def _select(self, pool: Population) -> None:
        _, firsts = np.unique(np.c_[pool.picks, pool.x] @ self._codes, return_index=True)
        firsts.sort()
        answered = firsts[~np.isnan(pool.objective[firsts])]
        if not answered.size:
            self.population = self.front = take(pool, firsts[-self._size :])
            return
        pool = take(pool, answered[np.argsort(pool.objective[answered], kind="stable")])
        if self._is_front:
            both = join(self.front, pool)
            self.front = take(both, non_dominated(both.violation, both.objective, both.second))
        niches = self._niches(pool)
        order = np.argsort(niches, kind="stable")
        place = np.empty(len(order), int)
        place[order] = np.arange(len(order)) - np.searchsorted(niches[order], niches[order])
        place[pool.violation.argmin()] = -1
        kept = np.argsort(place + self._random.random(len(place)))[: int(_SURVIVORS * self._size)]
        self.population = take(pool, kept[np.lexsort((kept, pool.violation[kept]))])

    def _niches(self, pool: Population) -> np.ndarray:
        """Each design's niche. The borders move in each generation, but for that at each limit."""
        axes = [np.arcsinh(each / _NEAR).clip(-4, 2) / 6 for each in pool.excesses.T]
        if self._is_front:
            low, high = np.nan_to_num(np.sort(self.front.second)[[0, -1]])
            axes.append(((pool.second - low) / (high - low or 1)).clip(-0.1, 1.1))
        niches, each = np.zeros(len(pool.picks)), _NICHES ** (1 / max(len(axes), 1))
        for along in axes:
            stretch = each * self._random.uniform(0.7, 1.3)
            niches = niches * 4 * each + np.ceil(np.nan_to_num(along) * stretch)
        if (violating := pool.list_violation > 0).any():
            levels = np.quantile(
                pool.list_violation[violating],
                self._random.uniform(0.5, 1.5) * _VIOLATION_QUANTILES,
            )
            niches = niches * 8 + np.searchsorted(np.r_[0, levels], pool.list_violation)
        return niches
