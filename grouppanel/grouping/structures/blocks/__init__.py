"""Cytrynbaum's blocked clusterwise regression: each block of terms has its own groups."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from math import prod
from typing import Any

import numpy as np

from grouppanel._checks import count, integer, keywords, number_above, one_of
from grouppanel._typing import Bools, Counts, Floats, Ints
from grouppanel.algebra.nuisance import varying
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import IdentificationError, OptionError
from grouppanel.grouping import local_search
from grouppanel.grouping.criteria import mixture
from grouppanel.grouping.local_search import Optimum
from grouppanel.grouping.methods import kmeans
from grouppanel.grouping.problem import Problem
from grouppanel.grouping.settings import Settings
from grouppanel.grouping.structures.base import Event, Grouping, Structure, contains
from grouppanel.grouping.structures.blocks.objective import BlockedMetric
from grouppanel.grouping.structures.one_partition import OnePartition
from grouppanel.losses.base import Loss
from grouppanel.population import candidates as of_estimates
from grouppanel.population.slots import MAX_COMBINATIONS

_CRITERIA = {"mixture": mixture.CRITERION.label, "ic": "Cytrynbaum's Cp"}
# These limit the work, and are no part of the estimator.
_MIN_ROUNDS = 10
_MAX_GRID = 256  # Cp tries a larger grid one block at a time
_PATIENCE = 2  # further numbers of groups to try after the best so far
_FINAL_CELLS = 20_000_000  # entities times combinations in the last assignment
_NEGLIGIBLE = 1e-11  # numerical: of an entity's information, which averages one


class Blocks(Structure):
    """Minimises sum_i |y_i - sum_b X_ib m_(b, g_ib)|^2 over g and m: the paper's (2.4)."""

    def __init__(
        self, settings: Settings, loss: Loss, panel: Panel, blocks: Mapping[str, Ints]
    ) -> None:
        super().__init__(settings, loss, panel, blocks)
        one_of("method", "kmeans" if settings.method is None else settings.method, ("kmeans",))
        options = keywords("method_kwds", settings.method_kwds, ("n_rounds", "g"), "BlockedOLS")
        n_rounds = integer("n_rounds", options["n_rounds"], 0) if "n_rounds" in options else None
        self.n_rounds = n_rounds if settings.refine else 0
        self.columns = tuple(blocks.values())
        varies = varying(panel)
        self.informed = np.array([varies[:, columns].any(axis=1) for columns in self.columns])
        self.ranges = []
        available = self.informed.sum(axis=1).tolist()
        for name, k, limit, n in zip(
            blocks, settings.n_groups, settings.max_groups, available, strict=True
        ):
            if k is not None and k > n:
                raise OptionError(
                    f"n_groups asks for {k} groups in {name}, whose terms vary in only "
                    f"{count(n, 'entity')}."
                )
            self.ranges.append(range(k or 1, (k or max(1, min(limit, n - 1))) + 1))
        if None in settings.n_groups:
            self.criterion_name = one_of("criterion", settings.criterion, _CRITERIA)
            self.criterion_label = _CRITERIA[self.criterion_name]
            self.cp_rate = _cp_rate(options.get("g"), panel)

    @property
    def observed(self) -> Estimates:
        return self.population.estimates

    def search(self) -> Grouping:
        counts, rows, settled = self._choose(self.observed)
        found = self._thorough_types(self.observed, counts)
        labels = np.zeros(self.informed.shape, dtype=np.intp)
        labels[:, self.members] = found.labels
        layout = Layout(labels, counts, self.columns)
        return Grouping(layout, self.informed, found.converged, rows, {"optimum": found}, settled)

    def event(
        self, layout: Layout, block: int, pair: tuple[int, int], columns: Ints, conditioning: str
    ) -> Event:
        """The other blocks' coefficients are left free for each entity.

        The difference then depends on the two groups alone, and a wrong type in another block
        cannot bias it.
        """
        if conditioning == "path":
            raise OptionError(
                "conditioning='path' follows the steps of k-means, and a blocked fit has a local "
                "search besides. Use conditioning='groups', which also has more power."
            )
        estimates, labels = self.observed, layout.labels[block, self.members]
        members = np.array([labels == group for group in pair])
        weight = _net_of_other_blocks(estimates.weight, self.population.blocks[block])
        if not estimates.has_variance or not all(
            _determines(weight[inside].sum(axis=0), estimates.basis[columns]) for inside in members
        ):
            raise IdentificationError(
                "A selective test needs each entity's own noise, and entities that estimate the "
                "block's terms from their own rows; here there are too few rows for that. Use a "
                "longer panel or fewer grouped terms, or cov_type='bootstrap' for errors that "
                "allow for the grouping."
            )
        counts = layout.counts
        same_number = partial(self._chooses, counts) if self.grouping.candidates else None
        if len(counts) == 1:
            plain = self._as_one_partition(counts).event(layout, block, pair, columns, conditioning)
            return replace(plain, same_number=same_number)
        same_groups = partial(self._both_appear, self._found, counts, block, members)
        event = Event(replace(estimates, weight=weight), labels, same_groups, same_number)
        if self.n_rounds == 0:  # the search is then only the restarts
            return event
        screen = partial(self._both_appear, self._kept, counts, block, members)
        # The last assignment over many combinations can leave single moves that would pay.
        return replace(event, screen=screen) if screen(estimates.params[None])[0] else event

    def _both_appear(
        self,
        types: Callable[[Counts, Floats], list[Ints]],
        counts: Counts,
        block: int,
        members: Bools,
        draws: Floats,
    ) -> Bools:
        informed = self.informed[block, self.members]
        return contains(np.array(types(counts, draws))[:, block, informed], members[:, informed])

    def _found(self, counts: Counts, draws: Floats) -> list[Ints]:
        """Each draw's types by the fit's whole search, which is told nothing of the observed.

        Restarts cannot stand in for it. They stall where an entity draws the effects of a small
        level towards itself, and the observed types would then win where the fit finds better.
        """
        moved = (replace(self.observed, params=params) for params in draws)
        return [self._thorough_types(estimates, counts).labels for estimates in moved]

    def _kept(self, counts: Counts, draws: Floats) -> list[Ints]:
        """Each draw's best descent from the observed optima, which the search rarely misses."""
        metric = self._metric(self.observed, counts, single_moves=True)
        optima = self.grouping.details["optimum"].rivals
        types = []
        for params in draws:
            metric.place(params)
            types.append(local_search.descend(metric, optima).best(metric.tolerance).labels[0])
        return types

    def _as_one_partition(self, counts: Counts) -> OnePartition:
        """One block has the groups of ``GroupedOLS``, and so gets its test."""
        settings = replace(self.settings, n_groups=counts, method="kmeans", method_kwds=None)
        plain = OnePartition(settings, self.loss, self.panel, self.blocks)
        plain.remembered = {self.loss: self.estimates}
        return plain

    def _problem(self, estimates: Estimates) -> Problem:
        return Problem.of(estimates, self.loss, self.panel, self.settings, {})

    def _chooses(self, counts: Counts, draws: Floats) -> Bools:
        return np.array(
            [self._choose(replace(self.observed, params=params))[0] == counts for params in draws]
        )

    def _metric(
        self,
        estimates: Estimates,
        counts: Counts,
        *,
        single_moves: bool = False,
        wide: bool = False,
    ) -> BlockedMetric:
        informed = self.informed[:, self.members]
        if (informed.sum(axis=1) < counts).any():
            raise IdentificationError("A block has more groups than entities that inform it.")
        most = min(_FINAL_CELLS // len(self.members), 2**14) if wide else MAX_COMBINATIONS
        return BlockedMetric(
            estimates, self.population.blocks, counts, informed, most, single_moves
        )

    def _types(self, estimates: Estimates, counts: Counts) -> Optimum:
        """The best of the restarts, which is the paper's algorithm."""
        settings = self.settings
        if len(counts) == 1:
            return self._by_kmeans(estimates, counts[0], polish=False)
        return local_search.search(
            self._metric(estimates, counts), settings.n_starts, 0, settings.seed
        )

    def _thorough_types(self, estimates: Estimates, counts: Counts) -> Optimum:
        """The types with the least sum of squares that the whole search finds."""
        settings, n_rounds = self.settings, self.n_rounds
        if len(counts) == 1:
            return self._by_kmeans(estimates, counts[0], polish=True)
        metric = self._metric(estimates, counts, single_moves=n_rounds != 0)
        if n_rounds is None:
            n_rounds = max(
                local_search.rounds_within_budget(metric) * self.settings.thorough, _MIN_ROUNDS
            )
        patience = local_search.PATIENCE * self.settings.thorough
        best = local_search.search(
            metric,
            settings.n_starts,
            n_rounds,
            settings.seed,
            patience,
            persist=self.settings.thorough and self.n_rounds is None,
        )
        return replace(best, labels=self._over_all_combinations(estimates, counts, best.labels))

    def _over_all_combinations(self, estimates: Estimates, counts: Counts, labels: Ints) -> Ints:
        if prod(counts) <= MAX_COMBINATIONS:
            return labels
        return local_search.descend(
            self._metric(estimates, counts, wide=True), labels[None]
        ).labels[0]

    def _by_kmeans(self, estimates: Estimates, n_groups: int, *, polish: bool) -> Optimum:
        """One block is the model of ``GroupedOLS``, and gets the same answer."""
        problem = self._problem(estimates)
        (found,) = kmeans.partition(problem, [n_groups])
        if polish:
            found = kmeans.polish(
                problem, found, None if self.settings.thorough else found.labels[:0]
            )
        if "optimum" in found.details:
            return found.details["optimum"]
        loss = self._metric(estimates, (n_groups,)).solution(found.labels[None])[0][0]
        return Optimum(found.labels, loss, bool(found.converged[0]), False, found.labels[None])

    def _choose(self, estimates: Estimates) -> tuple[Counts, dict[Counts, dict[str, float]], bool]:
        """The numbers of groups, the candidates, and convergence. Candidates get no local search.

        Cp, (3.12), is Q + Q_largest (sum_b k_b) g(N, T), with Q the mean squared residual.
        """
        most, by_cp = tuple(numbers[-1] for numbers in self.ranges), self.criterion_name == "ic"
        rows: dict[Counts, dict[str, float]] = {}
        if not self.criterion_name:
            return most, rows, True
        if len(most) == 1 and not by_cp and estimates.has_variance:  # as in GroupedOLS
            problem = self._problem(estimates)
            candidates = kmeans.partition(problem, self.ranges[0])
            criterion = mixture.evaluate(problem, candidates, kmeans.METHOD, kmeans.partition)
            rows = criterion.rows(candidates)
            return (1 + int(criterion.values.argmin()),), rows, criterion.converged
        converged, lowest = [], np.full(1, np.inf)
        population = replace(self.population, estimates=estimates)
        if by_cp:
            penalty = self._risk(self._types(estimates, most)) * self.cp_rate

        def value(counts: Counts) -> float:
            if counts not in rows:
                found = self._types(estimates, counts)
                converged.append(found.converged)
                if by_cp:
                    risk = self._risk(found)
                    rows[counts] = {"criterion": risk + penalty * sum(counts), "risk": risk}
                else:
                    start = [(counts, found.labels[None], np.ones(1, dtype=bool))]
                    (fit,) = of_estimates.candidates(
                        population, estimates.params[None], start, lowest
                    )
                    bic = {kind: values[0] for kind, values in fit.bic.items()}
                    rows[counts] = {"criterion": min(bic.values()), **bic, "scale": fit.scale[0]}
                    lowest[0] = min(lowest[0], rows[counts]["criterion"])
                    converged.append(fit.converged)
            return rows[counts]["criterion"]

        if len(most) == 1 or (by_cp and prod(map(len, self.ranges)) <= _MAX_GRID):
            counts = min(product(*self.ranges), key=value)
        else:
            counts = _block_by_block(value, self.ranges)
        return counts, rows, all(converged)

    def _risk(self, found: Optimum) -> float:
        return max(self._ssr_within_entities + found.loss, 0) / self.panel.n_rows

    @cached_property
    def _ssr_within_entities(self) -> float:
        """What a loss lacks of a sum of squares. Moving the estimates does not change it."""
        together = np.zeros((1, len(self.columns), len(self.members)), dtype=np.intp)
        loss = self._metric(self.observed, (1,) * len(self.columns)).solution(together)[0][0]
        return self.loss.refit(self.panel, Layout.pooled(self.panel)).objective - loss


def _cp_rate(g: Any, panel: Panel) -> float:
    """g(N, T) of Remark 3.11: by default log(T) / T, with T the mean number of rows."""
    periods = panel.n_rows / panel.n_entities
    if g is None:
        return float(np.log(periods) / periods)
    if not callable(g):
        return number_above("g, unless it is a function of N and T,", g)
    try:
        rate = g(panel.n_entities, periods)
    except TypeError as error:
        raise OptionError(
            f"g must take N and T, as in lambda N, T: np.log(T) / T**0.9, but: {error}."
        ) from error
    return number_above("g(N, T)", rate)


def _block_by_block(value: Callable[[Counts], float], ranges: list[range]) -> Counts:
    """Take the best number for all blocks alike, then for one after another until none changes."""
    best, before = tuple(numbers[0] for numbers in ranges), None
    for k in range(2, max(numbers[-1] for numbers in ranges) + 1):
        alike = tuple(min(max(k, numbers[0]), numbers[-1]) for numbers in ranges)
        if k > max(best) + _PATIENCE:
            break
        best = min(best, alike, key=value)
    while best != before:
        before = best
        for b, numbers in enumerate(ranges):
            for k in numbers:
                if k > best[b] + _PATIENCE:
                    break
                best = min(best, (*best[:b], k, *best[b + 1 :]), key=value)
    return best


def _net_of_other_blocks(weight: Floats, columns: Ints) -> Floats:
    """(N, p, p): each entity's information on ``columns`` once the others are fitted to it."""
    inside = np.isin(np.arange(weight.shape[1]), columns)
    values, vectors = np.linalg.eigh(weight)
    size = values[:, -1:]
    root = vectors * np.sqrt(values * (values > 1e-14 * size))[:, None]
    own = root[:, inside]
    if not inside.all():
        _, singular, rows = np.linalg.svd(root[:, ~inside], full_matrices=False)
        rows = rows * (singular**2 > 1e-14 * size)[:, :, None]
        own = own - own @ rows.swapaxes(1, 2) @ rows
    root = np.zeros_like(root)
    root[:, inside] = own
    return root @ root.swapaxes(1, 2)


def _determines(information: Floats, wanted: Floats) -> bool:
    values, vectors = np.linalg.eigh(information)
    missed = wanted @ vectors[:, values < _NEGLIGIBLE]
    return bool((np.linalg.norm(missed, axis=1) < 1e-5 * np.linalg.norm(wanted, axis=1)).all())
