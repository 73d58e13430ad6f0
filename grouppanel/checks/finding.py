"""What a check can say of a fit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from grouppanel import tuning
from grouppanel._caller import warn
from grouppanel.fit import Fit
from grouppanel.text.phrases import show_pvalue


class Severity(IntEnum):
    REMARK = 0  # how to read the numbers
    CAUTION = 1  # some are less reliable than they look
    CORRECTION = 2  # the estimates stand, but something must be changed before they are reported
    OBJECTION = 3  # the fit is not the one to report
    STOP = 4  # nothing should be reported yet


@dataclass(frozen=True)
class Finding:
    """One thing that a reader should know.

    Attributes
    ----------
    kind
        Of several findings of one kind, only the gravest is said.
    cause, remedy
        What is the matter, in words that can stand under a paper's table; and what to do.
    numbers
        The figures behind it.
    about
        Every number of the "fit", its "groups", or only their "refit" or "adjusted" coefficients.
    instead
        What to report in place of the fit.
    warning
        The category in which it is also a warning.
    """

    kind: str
    severity: Severity
    cause: str
    remedy: str = ""
    numbers: Mapping[str, float] = field(default_factory=dict)
    about: str = "fit"
    instead: str = ""
    warning: type[Warning] | None = None

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}".strip()

    def warn(self) -> None:
        if self.warning is not None:
            warn(str(self), self.warning)


@dataclass(frozen=True)
class Answer:
    """A check's line in ``diagnose()``, and the ``result`` behind it."""

    answer: str
    evidence: str
    result: Any = None

    @classmethod
    def of_test(cls, test: Any) -> "Answer":
        evidence = f"p = {show_pvalue(test.pvalue)}".replace("= <", "< ")
        return cls("yes" if test.pvalue < tuning.LEVEL else "not shown", evidence, test)


def objection(kind: str, cause: str, instead: str = "", **numbers: float) -> Finding:
    """To the groups, or to there being only one."""
    return Finding(kind, Severity.OBJECTION, cause, "", numbers, "groups", instead)


def on_a_test(fit: Fit, test: Any) -> Iterator[Finding | Answer]:
    """For a test of differences, which counts against a fit that sees none."""
    yield Answer.of_test(test)
    rejects, verdict = test.pvalue < tuning.LEVEL, fit.verdict
    if rejects and not fit.given and (verdict == "none" or verdict is None and not fit.selected):
        faint = ", too faint to describe as groups or as a spread" if verdict else ""
        instead = "the mean group in heterogeneity()" if verdict else "each entity's own estimates"
        instead = "" if fit.panel.grouped_dummies else instead
        yield objection("faint", f"A test finds differences{faint}.", instead, pvalue=test.pvalue)
