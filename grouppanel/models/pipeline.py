"""The one way from a sample to a fit: options, groups, refit, covariance and warnings."""

import numpy as np
import pandas as pd

from grouppanel._checks import flag, one_of
from grouppanel.checks.assessment import Stage, assess
from grouppanel.exceptions import OptionError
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
from grouppanel.sample.estimation import EstimationSample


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
    assess(fit, Stage.FIT).warn()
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
