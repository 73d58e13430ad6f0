"""All the checks of a fit's groups together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from grouppanel._parallel import check_workers
from grouppanel.checks.assessment import CHECKS, Assessment, Stage, assess
from grouppanel.checks.dependence import DependenceTest
from grouppanel.checks.finding import Answer
from grouppanel.checks.homogeneity import HomogeneityTest
from grouppanel.checks.split import SplitTest
from grouppanel.checks.stability import Stability
from grouppanel.exceptions import IdentificationError
from grouppanel.results.heterogeneity import HeterogeneityResults
from grouppanel.text.document import Section, Summary
from grouppanel.text.phrases import groups_text

_UNCHECKED = Answer("not checked", "")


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
    _assessment: Assessment

    def summary(self) -> Summary:
        """The answer, and a line for each check.

        Returns
        -------
        Summary
        """
        found, reasons = self._assessment, dict[str, list[str]]()
        answers = {c.question: found.answers.get(c.name, _UNCHECKED) for c in CHECKS if c.question}
        cells = pd.DataFrame(map(vars, answers.values()), list(answers))[["answer", "evidence"]]
        for name, reason in self.skipped.items():
            reasons.setdefault(reason, []).append(name)
        notes = found.notes + [f"Not checked ({', '.join(k)}): {why}" for why, k in reasons.items()]
        fit = found.fit
        title = f"{fit.panel.n_entities:,} entities, fitted with {groups_text(fit.layout.counts)}"
        return Summary(
            "Are the Groups Real?", {}, {}, [Section(title, cells)], notes, [self.advice]
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def diagnose(self: Any, *, n_jobs: int = 1, progress: bool | None = None) -> Diagnosis:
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
    check_workers(n_jobs, progress)
    fit = self._fit
    if not fit.panel.n_grouped:
        raise IdentificationError("The model has no grouped term, so no groups to diagnose.")
    found = assess(fit, Stage.DIAGNOSIS, stability={"n_jobs": n_jobs, "progress": progress})
    results = {name: answer.result for name, answer in found.answers.items()}
    if "heterogeneity" in results:
        results["heterogeneity"] = self.heterogeneity()
    asked = {check.name for check in CHECKS if check.question}
    skipped = {name: reason for name, reason in found.skipped.items() if name in asked}
    names = "homogeneity", "heterogeneity", "split", "stability", "prediction", "dependence"
    parts = {name: results.get(name) for name in names}
    return Diagnosis(found.verdict, found.headline, **parts, skipped=skipped, _assessment=found)
