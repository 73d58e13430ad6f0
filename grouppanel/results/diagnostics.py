"""The methods that ask whether a fit's groups are real."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from grouppanel._caller import warn
from grouppanel._typing import Ints
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import DroppedEntityWarning
from grouppanel.inference.scores.homogeneity import homogeneity
from grouppanel.report.heterogeneity import too_short_message
from grouppanel.results import checks
from grouppanel.results.coefficients import CoefficientResults
from grouppanel.results.diagnosis import Diagnosis, diagnose
from grouppanel.results.heterogeneity import HeterogeneityResults, heterogeneity_results
from grouppanel.results.hypotheses import HomogeneityTest, homogeneity_result


class Diagnostics(CoefficientResults):
    """Checks of the groups, and of what their tests assume."""

    def diagnose(self, *, n_jobs: int = 1, progress: bool | None = None) -> Diagnosis:
        """Ask whether the groups are real, and what to report.

        It runs ``homogeneity_test``, ``heterogeneity``, ``split_test``, ``stability`` and
        ``dependence_test``, and predicts held-out periods. A check that the model or the panel
        does not allow is skipped, with its reason. In a large panel it makes only some of the runs
        of ``stability``.

        Parameters
        ----------
        n_jobs, progress
            As for ``stability``.

        Returns
        -------
        Diagnosis
            Prints on one screen, and has ``verdict``, ``advice`` and each check's result.
        """
        return diagnose(self, self._fit, n_jobs, progress)

    def heterogeneity(self) -> HeterogeneityResults:
        """Whether the entities do not differ, fall into groups, or form a continuum.

        It compares the three by BIC, whatever number of groups this fit has.

        Returns
        -------
        HeterogeneityResults
            With ``verdict``, ``table``, ``mean``, ``sd``, ``sd_upper`` and ``mean_group``.
        """
        found = heterogeneity_results(self.model, self._fit)
        if message := too_short_message(self._fit):
            warn(message, DroppedEntityWarning)
        return found

    def homogeneity_test(self, terms: str | Iterable[str] | None = None) -> HomogeneityTest:
        """Test that all entities have the same grouped coefficients. It does not use the groups.

        Parameters
        ----------
        terms : str or list of str, optional
            The grouped terms to test, by default all. Each entity keeps its own coefficients on
            the others. A categorical or mixed-frequency term stands for all its columns.

        Returns
        -------
        HomogeneityTest
            Report its ``statistic`` and ``pvalue``. Pesaran and Yamagata's Delta and a Wald test
            are there too, for comparison with other software.
        """
        fit, own = self._fit, self._estimates
        columns = np.arange(own.n_terms) if terms is None else self._grouped_columns(terms)
        names = (
            [fit.sample.grouped[j] for j in columns.tolist()] if len(columns) < own.n_terms else []
        )
        return homogeneity_result(homogeneity(fit.loss, fit.panel, own, columns), names)

    def dependence_test(self) -> checks.DependenceTest:
        """Test that the errors of different entities are independent.

        Most standard errors assume that, and so do the selective tests.

        Returns
        -------
        DependenceTest
            With ``pvalue``, Pesaran's ``cd`` and ``mean_abs_correlation``. Printed, it says what
            any dependence does to this fit.
        """
        return checks.dependence_test(self._fit)

    def split_test(self, share: float = 0.5, gap: int | None = None) -> checks.SplitTest:
        """Find the groups in the early periods, and test in the late ones that they do not differ.

        Unlike a selective test it allows for any dependence between entities, and it serves
        grouped time effects. It has less power. It finds as many groups as this fit has, or two in
        place of one; groups that were given stay as they are.

        Parameters
        ----------
        share : float
            Of the periods outside the gap, the share that finds the groups.
        gap : int, optional
            Periods to skip between the two parts. By default 1 up to T = 26, and 2 up to T = 91.

        Returns
        -------
        SplitTest
            With ``statistic``, ``pvalue``, the early ``groups``, and their ``params`` in each part.
        """
        return checks.split_test(self._fit, share, gap)

    def stability(
        self, reps: int = checks.DEFAULT_REPS, *, n_jobs: int = 1, progress: bool | None = None
    ) -> checks.Stability:
        """Search again with other seeds, without some entities, and without some periods.

        If the fit chose the number of groups, every run chooses it again.

        Parameters
        ----------
        reps : int
            The periods are cut into so many runs of consecutive ones, or single ones if they are
            fewer, and each is left out in turn. The entities are cut into half as many parts at
            random, and a quarter as many seeds are tried.
        n_jobs : int
            Workers. The result does not depend on it.
        progress : bool, optional
            By default a bar appears for long work in a terminal or notebook.

        Returns
        -------
        Stability
            With ``overall``, a ``table`` by kind of change, ``entities`` and ``runs``.
        """
        return checks.stability(self._fit, reps, n_jobs, progress)

    def _full_name(self, term: Any) -> Any:
        """The formula's name for a term that may have a shorter one."""
        return term

    def _grouped_columns(self, terms: Any) -> Ints:
        several = np.iterable(terms) and not isinstance(terms, str)
        names = [self._full_name(term) for term in (terms if several else [terms])]
        return self._fit.sample.grouped_columns("terms=", names)

    @property
    def _estimates(self) -> Estimates:
        return self._fit.structure.estimates
