"""The answer to "are my groups real, and what do I report?", on one screen."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from grouppanel.inference.heterogeneity import STRONG
from grouppanel.report import doubts, shared_shocks
from grouppanel.report.checks import STABLE, changes_of_number
from grouppanel.report.heterogeneity import hidden_spread
from grouppanel.report.hypotheses import LEVEL, show_pvalue
from grouppanel.report.notes import groups_text
from grouppanel.text.document import Section, Summary

if TYPE_CHECKING:
    from grouppanel.fit import Fit
    from grouppanel.results.diagnosis import Diagnosis

_GAIN = 0.002  # our choice: a smaller fall in the loss is no better prediction
_MEAN = "the mean and spread in heterogeneity()"
_QUESTIONS = {
    "homogeneity": "Do the entities differ?",
    "heterogeneity": "Groups or a continuum?",
    "split": "Do early groups differ later?",
    "stability": "Is the grouping stable?",
    "prediction": "Does it predict new periods?",
    "dependence": "Are the entities dependent?",
}


def answer(found: "Diagnosis", fit: "Fit") -> tuple[str, str]:
    """The verdict, and the advice."""
    kind = None if found.heterogeneity is None else found.heterogeneity.verdict
    several, bias = max(fit.layout.counts) > 1, shared_shocks.factor_bias(fit)
    if bias:
        return "doubtful", f"Do not report this fit yet. {bias}"
    if several and (kind in ("groups", None) or not fit.structure.estimated):
        verdict, advice = _on_these_groups(found, fit)
    elif kind == "groups":
        verdict, wanted = "doubtful", groups_text(fit.heterogeneity.counts)
        advice = f"This fit has one group, but {wanted} fit better. Fit those, and diagnose again."
    elif kind == "continuum":
        verdict, advice = kind, "The entities differ by degree, and form no distinct groups. "
        if fit.panel.groups_only_intercept:
            advice += "Report fixed effects: intercept='individual'."
        else:
            advice += f"Report {_MEAN}" + ", not these groups" * several + "."
    else:
        verdict, advice = _without_groups(found, fit)
    return verdict, f"{advice} {shared_shocks.understated_errors(fit)}".strip()


def _on_these_groups(found: "Diagnosis", fit: "Fit") -> tuple[str, str]:
    here, against = groups_text(fit.layout.counts), list(_objections(found, fit))
    table = "adjusted()" if found.heterogeneity and fit.selected else "the summary's table"
    if fit.selected and not fit.structure.from_entity_estimates:
        table = "the table with cov_type='bootstrap'"
    if not against:
        return "groups", f"The {here} pass every check that could be made. Report {table}."
    main = _MEAN if found.heterogeneity else "the fit with n_groups=1"
    return "doubtful", (
        f"The {here} are doubtful: {'; '.join(against)}. Report {main} as the main result, and "
        f"{table} only as a description."
    )


def _objections(found: "Diagnosis", fit: "Fit") -> Iterator[str]:
    if found.homogeneity and found.homogeneity.pvalue >= LEVEL:
        yield "the homogeneity test finds no differences"
    if found.heterogeneity and fit.selected:
        best = fit.heterogeneity
        if best.counts != fit.layout.counts:
            yield f"{groups_text(best.counts)} fit better"
        elif best.runner_up()[1] < STRONG:
            yield "a model without groups fits almost as well"
        if doubts.too_noisy(fit):
            yield "many entities cannot be placed"
    if found.split and found.split.pvalue >= LEVEL:
        yield "the late periods do not confirm the early groups"
    if found.stability and not _stable(found):
        yield "small changes to the sample change them"
    if found.prediction is not None and found.prediction["groups"] >= 1 - _GAIN:
        yield "they predict no better than pooling"
    if not found.split and not found.heterogeneity:
        yield "the panel is too short to test them"


def _without_groups(found: "Diagnosis", fit: "Fit") -> tuple[str, str]:
    pooled = "the pooled fit" + " (n_groups=1)" * (max(fit.layout.counts) > 1)
    if any(test and test.pvalue < LEVEL for test in (found.homogeneity, found.split)):
        main = "the mean group in heterogeneity()" if found.heterogeneity else pooled
        return "doubtful", (
            "A test finds differences, but they are too faint to describe as groups or as a "
            f"spread. Report {main}, and say so."
        )
    if not (found.homogeneity or found.split or found.heterogeneity):
        return "doubtful", f"The panel is too small to test for groups. Report {pooled}."
    if found.heterogeneity and (hidden := hidden_spread(fit)):
        return "none", (
            f"There is no evidence of groups, but this panel cannot tell: {hidden}. Report "
            f"{pooled}, and do not say that the entities are alike."
        )
    return "none", f"There is no evidence of groups. Report {pooled}."


def _stable(found: "Diagnosis") -> bool:
    assert found.stability is not None
    table = found.stability.table
    return bool((table[["same_n_groups", "same_group"]] >= STABLE).all(axis=None))


def summary(found: "Diagnosis", fit: "Fit") -> Summary:
    rows = dict.fromkeys(_QUESTIONS, ("not checked", ""))
    for name in ("homogeneity", "split", "dependence"):
        if (test := getattr(found, name)) is not None:
            shown = "yes" if test.pvalue < LEVEL else "not shown"
            rows[name] = shown, f"p = {show_pvalue(test.pvalue)}".replace("= <", "< ")
    if found.heterogeneity:
        best = fit.heterogeneity
        names = {"none": "neither", "continuum": "a continuum", "groups": groups_text(best.counts)}
        rows["heterogeneity"] = names[best.verdict], f"by {best.runner_up()[1]:.1f} in BIC"
    remarks = []
    if found.stability:
        number, members = found.stability.table[["same_n_groups", "same_group"]].min()
        shares = [f"G {number:.0%}"] * bool(fit.structure.criterion_name)
        shares += [f"members {members:.0%}"] * fit.selected
        kept = f"{', '.join(shares)} ({len(found.stability.runs)} runs)"
        rows["stability"] = "yes" if _stable(found) else "no", kept
        counts = fit.layout.counts
        remarks.append(
            changes_of_number(found.stability, counts if fit.sample.blocked else counts[0])
        )
    if found.prediction is not None:
        gain = found.prediction - 1
        own = "groups" if "groups" in gain else "shrunk"
        rows["prediction"] = "yes" if gain[own] < -_GAIN else "no", f"{own}: loss {gain[own]:+.1%}"
        changes = ", ".join(f"{name} {value:+.1%}" for name, value in gain.drop("pooled").items())
        remarks.append(f"Loss on held-out periods, against pooling: {changes}.")
    reasons: dict[str, list[str]] = {}
    for name, reason in found.skipped.items():
        reasons.setdefault(reason, []).append(name)
    remarks += [f"Not checked ({', '.join(names)}): {reason}" for reason, names in reasons.items()]
    cells = pd.DataFrame(list(rows.values()), list(_QUESTIONS.values()), ["answer", "evidence"])
    title = f"{fit.panel.n_entities:,} entities, fitted with {groups_text(fit.layout.counts)}"
    return Summary(
        "Are the Groups Real?",
        {},
        {},
        [Section(title, cells)],
        list(filter(None, remarks)),
        [found.advice],
    )
