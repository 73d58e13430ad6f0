"""All the checks of a fit's groups together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from grouppanel._parallel import check_workers
from grouppanel.exceptions import IdentificationError
from grouppanel.fit import Fit
from grouppanel.inference.held_out import held_out_losses
from grouppanel.report import diagnosis as report
from grouppanel.results.checks import DEFAULT_REPS, DependenceTest, SplitTest, Stability, stability
from grouppanel.results.heterogeneity import HeterogeneityResults
from grouppanel.results.hypotheses import HomogeneityTest
from grouppanel.text.document import Summary

_MOST_ROWS = 4_000  # a limit on work: beyond it, the runs of stability() fall in proportion


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """What ``results.diagnose()`` returns. Print it.

    Attributes
    ----------
    verdict : {"groups", "doubtful", "continuum", "none"}
        "groups" only if no check speaks against them.
    advice : str
        The reasons, and what to report.
    homogeneity, heterogeneity, split, stability, dependence
        The results of those methods, or None.
    prediction : pandas.Series or None
        The loss on held-out periods over that of pooling, for the "groups" (found again without
        those periods), for "shrunk" coefficients, and for each entity "alone".
    skipped : dict
        For each check that is None, the reason.
    """

    verdict: str
    advice: str
    homogeneity: HomogeneityTest | None
    heterogeneity: HeterogeneityResults | None
    split: SplitTest | None
    stability: Stability | None
    prediction: pd.Series | None
    dependence: DependenceTest | None
    skipped: Mapping[str, str]
    _fit: Fit

    def summary(self) -> Summary:
        """The answer, and a line for each check.

        Returns
        -------
        Summary
        """
        return report.summary(self, self._fit)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def diagnose(results: Any, fit: Fit, n_jobs: int, progress: bool | None) -> Diagnosis:
    check_workers(n_jobs, progress)
    if not len(fit.panel.grouped):
        raise IdentificationError("The model has no grouped term, so no groups to diagnose.")
    share = min(_MOST_ROWS / fit.panel.n_rows, 1)
    checks: dict[str, Callable[[], Any]] = {
        "homogeneity": results.homogeneity_test,
        "heterogeneity": results.heterogeneity,
        "split": results.split_test,
        "stability": partial(stability, fit, DEFAULT_REPS, n_jobs, progress, share),
        "prediction": lambda: pd.Series(held_out_losses(fit, fit.heterogeneity), name="loss"),
        "dependence": results.dependence_test,
    }
    found: dict[str, Any] = dict.fromkeys(checks)
    skipped = {}
    for name, check in checks.items():
        try:
            found[name] = check()
        except IdentificationError as error:
            skipped[name] = str(error)
    diagnosis = Diagnosis("", "", **found, skipped=skipped, _fit=fit)
    verdict, advice = report.answer(diagnosis, fit)
    return replace(diagnosis, verdict=verdict, advice=advice)
