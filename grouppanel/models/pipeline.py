"""The one way from a sample to a fit: options, groups, refit, covariance and warnings."""

from contextlib import suppress

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import flag, listing, one_of
from grouppanel.exceptions import (
    ConvergenceWarning,
    DroppedEntityWarning,
    IdentificationError,
    IdentificationWarning,
    OptionError,
    SelectionWarning,
    SeparationWarning,
)
from grouppanel.fit import Fit
from grouppanel.grouping.settings import Settings
from grouppanel.grouping.structures.base import Structure
from grouppanel.grouping.structures.known import KnownGroups
from grouppanel.inference.covariance.registry import CovarianceRules
from grouppanel.inference.estimation import Estimation
from grouppanel.losses.base import Estimator, Loss
from grouppanel.losses.jackknife import Jackknife
from grouppanel.models.known_groups import known_groups
from grouppanel.models.options import FitOptions
from grouppanel.report import notes
from grouppanel.report.doubts import doubts
from grouppanel.report.heterogeneity import hidden_spread
from grouppanel.sample.estimation import EstimationSample

_FEW_ENTITIES = 6  # a rule of thumb: below it, no two groups can both have three members


def run(
    sample: EstimationSample,
    loss: Loss,
    options: FitOptions,
    structure_type: type[Structure],
    rules: CovarianceRules,
) -> Fit:
    """Fit any model. Every option is checked before the work begins."""
    estimator = _estimator(loss, options, sample)
    request = rules.request(
        sample, loss, options.cov_type, options.cov_kwds, options.n_jobs, options.progress
    )
    settings = options.settings(sample)
    labels: list[pd.Index] = []
    if options.groups is None:
        structure = _structure(structure_type, settings, loss, sample)
    else:
        sample, codes, labels = known_groups(options.groups, settings.n_groups, sample)
        structure = KnownGroups(settings, loss, sample.panel, sample.blocks, codes)

    structure.remembered = sample.estimates
    grouping = structure.grouping
    refit = estimator.refit(sample.panel, grouping.layout).renumbered()
    estimation = Estimation(structure, grouping, estimator, refit)
    given = [
        list(names[before[np.unique(after, return_index=True)[1]]])
        for names, before, after in zip(
            labels, grouping.layout.labels, refit.layout.labels, strict=False
        )
    ]
    covariance = rules.covariance(request, estimation)
    fit = Fit(structure, grouping, estimator, refit, sample, given, rules, covariance)
    if structure.criterion_name:
        _warn_of_the_choice(fit)
    if structure.estimated:
        for message, category in doubts(fit):
            warn(message, category)
    _warn_of_gaps(fit)
    return fit


def _estimator(loss: Loss, options: FitOptions, sample: EstimationSample) -> Estimator:
    bias_correction = options.bias_correction
    if flag("conditional", options.conditional):
        if bias_correction is not None:
            raise OptionError("conditional=True leaves no bias for the jackknife. Remove one.")
        return loss.conditional(sample.panel)
    if bias_correction is None:
        return loss.two_step() if options.steps == 2 else loss
    one_of("bias_correction", bias_correction, ("jackknife",))
    if not len(sample.panel.individual):
        raise OptionError(
            "The jackknife removes the bias that entity effects cause, and this model has none."
        )
    if loss.no_jackknife:
        raise OptionError(loss.no_jackknife)
    return Jackknife(loss)


def _structure(
    kind: type[Structure], settings: Settings, loss: Loss, sample: EstimationSample
) -> Structure:
    """The structure to search, or a single group if no more is asked for or possible."""
    arguments = settings, loss, sample.panel, sample.blocks
    if not sample.grouped:
        return KnownGroups(*arguments)
    structure = kind(*arguments)  # it checks its options, also for one group
    if set(settings.n_groups) == {1}:
        return KnownGroups(*arguments)
    if sample.panel.grouped_dummies and structure.from_entity_estimates:
        raise OptionError(
            "This model cannot find groups with time_effects='grouped': its grouping starts from "
            "each entity's own estimates, and an entity's own time effects would fit every row. "
            "Use time_effects=True, or find the groups with GroupedOLS and pass them as groups=."
        )
    return structure


def _warn_of_the_choice(fit: Fit) -> None:
    """Of too little data for a criterion, and of a choice that may have been cut short."""
    structure, panel = fit.structure, fit.panel
    n_entities = int(fit.grouping.informed.any(axis=0).sum())
    own = structure.from_entity_estimates
    if 1 < n_entities < _FEW_ENTITIES:
        look = "entity_params and homogeneity_test()" if own else "results.selection"
        warn(
            f"With {n_entities} entities the criterion cannot tell groups from a spread of "
            f"coefficients. Look at {look}, or give n_groups.",
            SelectionWarning,
        )
    coefficients = len(panel.individual) + (structure.estimates.rank if own else 0)
    if fit.loss.raw_data and np.median(panel.segments.sizes - coefficients) <= 1:
        warn(
            "The typical entity has at most one row more than coefficients, so its noise is "
            "barely measured: the number of groups and selective tests are unreliable.",
            SelectionWarning,
        )
    if own and not fit.selected:
        with suppress(IdentificationError):  # nothing measures the entities' own noise
            if hidden := hidden_spread(fit):
                warn(
                    "The entities' own estimates are too noisy for one group to show that they "
                    f"are alike: {hidden}.",
                    SelectionWarning,
                )
    if fit.at_limit:
        chosen = f"{fit.layout.counts[0]} groups, the most that were tried"
        if fit.sample.blocked:
            chosen = f"the most groups that were tried in {listing(fit.at_limit)}"
        warn(
            f"The criterion chose {chosen}. Raise max_groups, or look at results.selection: the "
            "coefficients may not fall into a few groups.",
            SelectionWarning,
        )


def _warn_of_gaps(fit: Fit) -> None:
    """One warning for each way in which the results fall short of what was asked."""
    params = fit.coefficients["estimate"]
    if len(fit.dropped):
        warn(notes.dropped_message(fit.dropped), DroppedEntityWarning)
    if params.hasnans:
        warn(notes.undetermined_message(params.index[params.isna()]), IdentificationWarning)
    for caution in notes.error_cautions(fit, params.index):
        warn(caution, IdentificationWarning)
    if fit.separated_groups:
        warn(notes.separation_message(fit.separated_groups), SeparationWarning)
    if not fit.converged:
        warn(
            "An iteration limit was reached, so the results may be inaccurate. Fewer groups or "
            "terms, or another method, may converge.",
            ConvergenceWarning,
        )
