"""The fit of ``GroupedOLS`` with ``time_effects="grouped"``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from grouppanel._checks import flag, integer, keywords, one_of
from grouppanel._parallel import check_workers
from grouppanel.data.panel import Layout
from grouppanel.exceptions import OptionError, SelectionWarning, _warn
from grouppanel.grouping.structures.time_effects import CRITERIA, PathProcedure
from grouppanel.inference.covariance.base import CovarianceChoice
from grouppanel.losses.base import Loss
from grouppanel.models.base import GroupedModel, warn_of_gaps
from grouppanel.models.options import GroupingOptions
from grouppanel.results.time_effects import PathRawFit, TimeEffectsResults


def fit_time_effects(
    model: GroupedModel,
    loss: Loss,
    options: GroupingOptions,
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    n_jobs: int,
    progress: bool | None,
) -> TimeEffectsResults:
    """As ``GroupedModel._fit``, but from the rows: no entity can estimate its own time effects."""
    check_workers(n_jobs, progress)
    choice = CovarianceChoice.of(cov_type, cov_kwds, loss)
    panel, grouping = model._panel, None
    procedure = _procedure(options, loss, model)
    if procedure is None:
        assignment, known = model._with_known_groups(loss, options)
        raw = PathRawFit(**vars(known))
    else:
        grouping = procedure.run(panel)
        refit = loss.refit(panel, Layout.of(grouping.labels, len(panel.grouped))).renumbered()
        n_groups, everybody = refit.layout.counts[0], np.ones(panel.n_entities, dtype=bool)
        regroup = procedure.regrouper(n_groups) if n_groups > 1 else None
        raw = PathRawFit(model._data, loss, panel, refit, everybody, regroup, procedure.seed)
        assignment = model._assignment(raw, {})
        if procedure.criterion is not None and n_groups == procedure.max_groups > 1:
            _warn(
                f"The criterion chose {n_groups} groups, the most that were tried. Raise "
                "max_groups, or look at results.selection: the paths may not fall into a few "
                "groups.",
                SelectionWarning,
            )
    fitted = model._fitted_copy(assignment.names + model._data.names["common"])
    covariance = raw.covariance(choice, n_jobs, progress)
    results = TimeEffectsResults(fitted, assignment, raw, covariance, grouping)
    warn_of_gaps(results, assignment.dropped)
    return results


def _procedure(options: GroupingOptions, loss: Loss, model: GroupedModel) -> PathProcedure | None:
    """None if the groups are known, or there is just one."""
    panel = model._panel
    if options.groups is not None:
        options.procedure("kmeans", loss, panel, panel.n_entities)  # for its checks
        return None
    for name, allowed in (("method", ("kmeans",)), ("criterion", tuple(CRITERIA))):
        value = getattr(options, name)
        if value is not None and str(value).lower() not in allowed:
            raise OptionError(
                f"{name}={value!r} does not suit time_effects='grouped', where no entity has "
                f"estimates of its own. Use {' or '.join(map(repr, allowed))}."
            )
    given = keywords("method_kwds", options.method_kwds, ("n_rounds",), "time_effects='grouped'")
    n_rounds = integer("n_rounds", given["n_rounds"], 0) if given else None
    n_groups, criterion = options.n_groups, None
    if n_groups is None:
        criterion = one_of("criterion", options.criterion or "mixture", CRITERIA)
    else:
        n_groups = integer("n_groups", n_groups, 1)
        options.check_given_count(n_groups, panel.n_entities)
    procedure = PathProcedure(
        n_groups,
        criterion,
        integer("max_groups", options.max_groups, 1),
        integer("n_starts", options.n_starts, 1),
        n_rounds if flag("refine", options.refine) else 0,
        integer("seed", options.seed, 0),
    )
    return None if n_groups == 1 else procedure
