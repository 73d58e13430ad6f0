"""Grouped generalised linear models."""

from grouppanel.losses.glm.logit import Logit
from grouppanel.losses.glm.loss import GLMLoss
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import GroupedModel
from grouppanel.results.glm import GroupedLogitResults


@shared_docs
class GroupedLogit(GroupedModel[GroupedLogitResults]):
    """A panel logit whose coefficients differ between unknown groups of entities.

    The outcome is 0 and 1, True and False, or two labels, of which the later is modelled.
    Entities are first estimated with Firth's penalty, so none is lost to separation; the groups
    are then fitted by maximum likelihood.

    Parameters
    ----------
    {formula}
    {roles}

    References
    ----------
    Yu, L., Gu, J. and Volgushev, S. (2022). Group structure estimation for panel data: a general
    approach.

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.logit(60, 60, seed=1)
    >>> gp.GroupedLogit("y ~ x1 + x2", sample.data, entity="entity", time="time").fit().n_groups
    3
    """

    _loss = GLMLoss(Logit())
    _results_type = GroupedLogitResults
