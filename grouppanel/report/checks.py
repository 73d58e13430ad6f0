"""The dependence test, the split test and the stability of the groups, as text."""

import textwrap
from typing import TYPE_CHECKING, Any

import pandas as pd

from grouppanel._checks import listing
from grouppanel.report import shared_shocks
from grouppanel.report.hypotheses import LEVEL, WIDTH, outcome, show_pvalue, text_of_test
from grouppanel.report.notes import entity_name
from grouppanel.text.document import number

if TYPE_CHECKING:
    from grouppanel.fit import Fit
    from grouppanel.results.checks import DependenceTest, SplitTest, Stability

STABLE = 0.8  # our choice: the share of runs, or of entities, from which we speak of stability
_CHANGES = {
    "seed": "Another seed",
    "entities": "Without some entities",
    "periods": "Without some periods",
}


def span_text(times: tuple[Any, Any]) -> str:
    """'1971', or '1971 to 1978'."""
    first, last = (str(time).removesuffix(" 00:00:00") for time in times)
    return first if first == last else f"{first} to {last}"


def dependence_advice(fit: "Fit", pvalue: float) -> tuple[str, ...]:
    """What the dependence does to this fit."""
    advice = tuple(
        filter(None, [shared_shocks.factor_bias(fit), shared_shocks.understated_errors(fit)])
    )
    if advice or pvalue >= LEVEL:
        return advice
    compare = " To see whether it biases the slopes, compare a fit with factors='cce'."
    offered = fit.loss.linear_mean and not (fit.n_period_means or fit.panel.grouped_dummies)
    return ("No sign was found that it makes these standard errors too small." + compare * offered,)


def dependence_text(test: "DependenceTest", advice: tuple[str, ...]) -> str:
    rows = [
        ("p-value", show_pvalue(test.pvalue)),
        ("Mean absolute correlation", f"{test.mean_abs_correlation:.3f}"),
        ("Pesaran's CD (descriptive)", f"{test.cd:.3f}"),
    ]
    return text_of_test(f"The entities are independent: {outcome(test.pvalue)}", rows, *advice)


def split_text(test: "SplitTest") -> str:
    heading = (
        f"The groups of {span_text(test.early)} are alike in {span_text(test.late)}: "
        f"{outcome(test.pvalue)}"
    )
    rows = [("Statistic", f"{test.statistic:.3f}"), ("p-value", show_pvalue(test.pvalue))]
    if len(test.parts) > 1:
        rows += [(f"p-value, {k} alone", show_pvalue(p)) for k, p in test.parts["pvalue"].items()]
    allows = {
        "coefficients": "The test of the coefficients allows for any dependence between entities.",
        "time effects": "The test of the time effects assumes independent entities.",
    }
    text = text_of_test(heading, rows, *(allows[name] for name in test.parts.index))
    return f"{text}\n\n{test.params.map(number).to_string()}" if len(test.params) else text


def changes_of_number(found: "Stability", n_groups: Any) -> str:
    """Which runs found another number of groups; empty if none did."""
    other = found.runs[[counts != n_groups for counts in found.runs["n_groups"]]]
    periods = other[other["change"] == "periods"]
    if not len(other):
        return ""
    text = f"The number of groups changes in {len(other)} of {len(found.runs)} runs"
    cases = [
        f"{run.detail} gives {'none' if run.n_groups is None else run.n_groups}"
        for run in periods.itertuples()
    ]
    return text + (f": leaving out {listing(cases, 3)}." if cases else ".")


def stability_text(found: "Stability", n_groups: Any) -> str:
    table = found.table
    columns = {
        "runs": table["runs"],
        "same number of groups": table["same_n_groups"].map("{:.0%}".format),
        "entities in the same group": table["same_group"].map("{:.0%}".format),
    }
    cells = pd.DataFrame(columns).rename(_CHANGES).rename_axis(None)
    shares = found.entities["overall"].sort_values(kind="stable")
    unsure = [
        f"{entity_name(name)} ({share:.0%})" for name, share in shares[shares < STABLE].items()
    ]
    remarks = [
        changes_of_number(found, n_groups),
        f"Least often in their own group: {listing(unsure)}." * bool(unsure),
    ]
    return "\n".join(
        [
            f"On average {found.overall:.0%} of the entities keep their group",
            cells.to_string(),
            *(line for remark in remarks for line in textwrap.wrap(remark, WIDTH)),
        ]
    )
