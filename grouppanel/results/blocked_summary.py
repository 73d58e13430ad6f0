"""The tables and notes in the summary of a blocked fit."""

from itertools import combinations
from typing import TYPE_CHECKING

from grouppanel._checks import count, listing
from grouppanel.grouping.structures.blocks import CRITERIA
from grouppanel.report.document import Block
from grouppanel.report.notes import selection_caution, spread_notes
from grouppanel.results.grouped import MEMBERS_SHOWN, dropped_message, entity_name

if TYPE_CHECKING:
    from grouppanel.results.blocked import BlockedOLSResults

_CROSSED_BLOCKS = 3  # more would give too many pairs to read


def tables(results: "BlockedOLSResults", alpha: float) -> list[Block]:
    """Each block's groups, the common terms, and how the types go together."""
    found, table, groups = results._assignment, results.tidy(alpha), results.groups
    blocks = []
    for b, name in enumerate(found.terms):
        for g, rows in enumerate(found.layout.positions(b)):
            members = groups.index[groups[name].fillna(0) == g + 1]
            label = f" ({found.given[b][g]})" if found.given else ""
            thin = ", HAC errors" if (b, g) in results._covariance.thin_groups else ""
            title = f"{name}, group {g + 1}{label}: {count(len(members), 'entity')}{thin}"
            caption = listing(map(entity_name, members), MEMBERS_SHOWN)
            blocks.append(results._block(title, table.iloc[rows], alpha, caption))
    if len(table) > found.layout.size:
        common = table.iloc[found.layout.size :]
        blocks.append(results._block("Common to all entities", common, alpha))
    divided = [name for name, k in zip(found.terms, results.n_groups, strict=True) if k > 1]
    for rows_of, columns_of in combinations(divided if len(divided) <= _CROSSED_BLOCKS else [], 2):
        cells = results.crosstab(rows_of, columns_of).astype(str).rename_axis(None)
        cells = cells.add_prefix(f"{rows_of} G", axis=0).add_prefix(f"{columns_of} G")
        blocks.append(Block(f"Entities by type: {rows_of} and {columns_of}", cells))
    return blocks


def notes(results: "BlockedOLSResults", general: list[str]) -> list[str]:
    """The ``general`` notes, amid those on the groups."""
    found = results._assignment
    gaps = [dropped_message(found.dropped)] if len(found.dropped) else []
    for name, known in zip(found.terms, found.assigned, strict=True):
        if silent := int((found.present & ~known).sum()):
            gaps.append(f"No group in {name} for {count(silent, 'entity')}: its terms do not vary.")
    if found.estimated is None:
        return [*gaps, *general]

    procedure = found.estimated.procedure
    choice = ["The numbers of groups were given."]
    if procedure.criterion is not None:
        tried = results.selection["criterion"].sort_values(kind="stable")
        note = (
            f"The numbers of groups were chosen by {CRITERIA[procedure.criterion]}, from "
            f"{count(len(tried), 'candidate')} within {procedure.most}"
        )
        if len(tried) > 1:
            second = tuple(map(int, tried.index[1]))
            note += f"; next best was {second}, by {tried.iloc[1] - tried.iloc[0]:.3g}"
        choice = [note + "."]
        ranges = zip(procedure.fewest, results.n_groups, procedure.most, strict=True)
        if any(fewest < chosen == most for fewest, chosen, most in ranges):
            choice[0] += " A block has the most that were tried, so more may fit better."
    if found.estimated.estimates.has_variance:
        choice += spread_notes(found.mixture.scale)
    caution = [selection_caution(results.cov_type)] if max(results.n_groups) > 1 else []
    return [*choice, *gaps, *general, *caution]
