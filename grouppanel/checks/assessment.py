"""All checks' findings, and the one recommendation that follows. Every output renders this."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from grouppanel._registry import Registry
from grouppanel.checks import (
    adjustment,
    dependence,
    estimates,
    fixed_effects,
    homogeneity,
    instruments,
    prediction,
    search,
    shared_shocks,
    split,
    stability,
    verdict,
)
from grouppanel.checks.design import feedback, staggered
from grouppanel.checks.finding import Answer, Finding, Severity
from grouppanel.exceptions import IdentificationError
from grouppanel.fit import Fit

_MEAN = "the mean and spread in heterogeneity()"
_MOST_ROWS = 200_000  # a limit on the work of a summary


class Stage(IntEnum):
    """When a check is first made. Each stage makes the earlier ones' too, and so drops nothing."""

    FIT, REPORT, DIAGNOSIS = range(3)


@dataclass(frozen=True)
class Check:
    """``run`` yields findings; and an answer, if the check has a ``question`` in ``diagnose()``.

    It raises ``IdentificationError`` where it cannot be made. ``stage`` may depend on the fit.
    """

    name: str
    run: Callable[..., Iterable[Finding | Answer]]
    stage: Stage | Callable[[Fit], Stage] = Stage.DIAGNOSIS
    question: str = ""

    def is_due(self, fit: Fit, stage: Stage) -> bool:
        if stage == Stage.DIAGNOSIS:
            return True
        return (self.stage if isinstance(self.stage, Stage) else self.stage(fit)) <= stage


def _of_the_verdict(fit: Fit) -> Stage:
    """A criterion's one group may need a warning. Given groups get a verdict only on request."""
    if not fit.structure.estimated:
        return Stage.DIAGNOSIS
    return Stage.FIT if fit.structure.criterion_name and not fit.selected else Stage.REPORT


def _with_the_verdict(fit: Fit) -> Stage:
    return max(_of_the_verdict(fit), Stage.REPORT)


def _of_homogeneity(fit: Fit) -> Stage:
    """Shared shocks can pass for groups in the criterion, and not in this test."""
    suspect = fit.selected and fit.panel.n_rows <= _MOST_ROWS
    return Stage.REPORT if suspect and shared_shocks.matter(fit) else Stage.DIAGNOSIS


def _if_estimated(fit: Fit) -> Stage:
    return Stage.FIT if fit.structure.estimated else Stage.REPORT


CHECKS = Registry(
    "check",
    [
        Check("homogeneity", homogeneity.check, _of_homogeneity, "Do the entities differ?"),
        Check("heterogeneity", verdict.check, _of_the_verdict, "Groups or a continuum?"),
        Check("split", split.check, question="Do early groups differ later?"),
        Check("stability", stability.check, question="Is the grouping stable?"),
        Check("prediction", prediction.check, question="Does it predict new periods?"),
        Check("dependence", dependence.check, question="Are the entities dependent?"),
        Check("invalid instruments", feedback.invalid_instruments, Stage.FIT),
        Check("staggered adoption", staggered.check, Stage.FIT),
        Check("Nickell", feedback.nickell, Stage.REPORT),
        Check("factor bias", shared_shocks.factor_bias, _if_estimated),
        Check("understated errors", shared_shocks.understated_errors, Stage.REPORT),
        Check("fixed effects", fixed_effects.check, _if_estimated),
        Check("other fixed effects", fixed_effects.check_further, _with_the_verdict),
        Check("search", search.check, Stage.FIT),
        Check("instruments", instruments.check, Stage.FIT),
        Check("estimates", estimates.check, Stage.FIT),
        Check("adjustment", adjustment.check, Stage.REPORT),
    ],
)


@dataclass(frozen=True)
class Assessment:
    """The ``findings``, gravest first; and by a check's name, its answer or why it has none."""

    fit: Fit
    stage: Stage
    findings: list[Finding]
    answers: Mapping[str, Answer]
    skipped: Mapping[str, str]

    @property
    def verdict(self) -> str:
        """What the data show: "groups", "continuum" or "none"; or else "doubtful"."""
        fit, gravest = self.fit, max((f.severity for f in self.findings), default=Severity.REMARK)
        several = max(fit.layout.counts) > 1
        found = fit.verdict if "heterogeneity" in self.answers and not fit.given else None
        if gravest == Severity.STOP:
            return "doubtful"
        if found == "continuum" or found == "none" and not self._instead:
            return found
        return "doubtful" if gravest == Severity.OBJECTION else "groups" if several else "none"

    @property
    def headline(self) -> str:
        """The verdict, what stands against the fit, and what to report."""
        opening = [str(f) for f in self.findings if f.kind == "verdict"]
        if stops := sum(finding.severity == Severity.STOP for finding in self.findings):
            first, others = self._grave[:stops], self._grave[stops:]
            return " ".join(["Do not report this fit yet.", *first, *opening, *others])
        return " ".join([*opening, *self._grave, self._recommendation]).strip()

    @property
    def objections(self) -> str:
        """The headline without the verdict, for numbers that do not rest on it."""
        return " ".join([*self._grave, f"Report {self._instead}." if self._instead else ""]).strip()

    @property
    def notes(self) -> list[str]:
        """What the headline leaves."""
        rest = (f for f in self.findings if f.kind != "verdict" and f.severity <= Severity.CAUTION)
        return [str(finding) for finding in rest]

    def about(self, *subjects: str) -> "Assessment":
        """With only the findings that bear on some numbers; see ``Finding.about``."""
        findings = [finding for finding in self.findings if finding.about in subjects]
        return Assessment(self.fit, self.stage, findings, self.answers, self.skipped)

    def causes(self) -> list[str]:
        """For a paper's table: the findings without their remedies. A plain verdict is none."""
        causes = [f.cause for f in self.findings if f.kind != "verdict" or f.severity]
        return [*causes, f"Prefer {self._instead}."] if self._instead else causes

    def warn(self) -> None:
        for finding in self.findings:
            finding.warn()

    @property
    def _grave(self) -> list[str]:
        rest = (f for f in self.findings if f.kind != "verdict" and f.severity > Severity.CAUTION)
        return [str(finding) for finding in rest]

    @property
    def _instead(self) -> str:
        """Another model outranks another number of groups, which would share this one's fault."""
        ranked = sorted(self.findings, key=lambda finding: finding.about != "fit")
        return next((finding.instead for finding in ranked if finding.instead), "")

    @property
    def _recommendation(self) -> str:
        fit, verdict, final = self.fit, self.verdict, self.stage == Stage.DIAGNOSIS
        several, judged = max(fit.layout.counts) > 1, "heterogeneity" in self.answers
        if self._instead:
            return f"Report {self._instead}."
        if not (final or judged or verdict == "doubtful"):
            return ""
        pooled = "the pooled fit (n_groups=1)" if several else "the pooled fit"
        if verdict == "continuum" and fit.panel.grouped_dummies:
            return "Report groups only as a description, and check any slopes with factors='cce'."
        if verdict == "continuum":
            return f"Report {_MEAN}; shrunk_params has each entity's own."
        if verdict == "none" or not several:
            return f"Report {pooled}."
        if verdict == "doubtful":
            other = _MEAN if judged and not fit.panel.grouped_dummies else pooled
            return f"Report {other}, and the groups only as a description."
        own = "adjusted()" if judged else "the fit with cov_type='bootstrap'"
        if not fit.selected:
            return "Report the summary's table."
        if final:
            return f"No check speaks against the groups. Report {own}."
        return f"Report {own}, if diagnose() agrees."


def assess(
    fit: Fit,
    stage: Stage = Stage.REPORT,
    only: Collection[str] | None = None,
    **options: Mapping[str, Any],
) -> Assessment:
    """Make the checks that are due, or ``only`` some of them. ``options`` go by a check's name."""
    findings: list[Finding] = []
    answers, skipped = {}, {}
    for check in CHECKS:
        if (only is None or check.name in only) and check.is_due(fit, stage):
            try:
                for said in check.run(fit, **options.get(check.name, {})):
                    if isinstance(said, Answer):
                        answers[check.name] = said
                    else:
                        findings.append(said)
            except IdentificationError as error:
                skipped[check.name] = str(error)
    if any(f.kind == "verdict" and f.severity == Severity.OBJECTION for f in findings):
        # Other faults of groups that do not stand would only distract, unless they were warned of.
        findings = [
            f
            for f in findings
            if f.about == "fit" or f.instead or f.warning and f.about == "groups"
        ]
    gravest: dict[str, Finding] = {}
    for finding in sorted(findings, key=lambda finding: -finding.severity):
        gravest.setdefault(finding.kind, finding)
    return Assessment(fit, stage, list(gravest.values()), answers, skipped)


def faults_of_design(fit: Fit) -> str:
    """For a test between groups, whose p-value is as misleading as the design."""
    found = assess(fit, Stage.FIT, only=("invalid instruments", "staggered adoption"))
    return "".join(f" {finding.cause}" for finding in found.findings)
