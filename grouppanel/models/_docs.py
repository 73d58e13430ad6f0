"""Parameter descriptions that several public docstrings share."""

import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])

_PARTS = {
    "formula": """\
formula : str
    A patsy formula such as ``"y ~ x1 + np.log(x2)"``. It sees the caller's variables, ``np``,
    and ``lag(x, k=1)`` and ``diff(x, k=1)``, which stay within an entity and respect gaps.
data : DataFrame
    One row for each entity and time, from pandas or polars. It is never modified.
entity : str or list of str, optional
time : str, optional
    Columns or index levels. Give neither if ``data`` is indexed by (entity, time).
freq : str, number or pandas offset, optional
    The calendar, which by default is found from the steps within entities. "Y", "Q", "M", "SM",
    "W", "D", "B", "h", "min" or "s", also as in "5Y" or "Y-JUN"; a working week such as
    "Sun-Thu"; the step of numbered times; or "consecutive" if the sorted times have no gaps.""",
    "roles": """\
common : list of str, optional
    Terms with one coefficient for everybody. Other slopes have one for each group.
individual : list of str, optional
    Terms with one coefficient for each entity, which the grouping ignores.
intercept : {"individual", "grouped", "common"}
    The default gives entity fixed effects. ``- 1`` in the formula removes the intercept.
time_effects : {False, True, "grouped"}
    True gives each period an effect that all entities share; "grouped", one for each group.
absorb : list of str, optional
    Further fixed effects, by column or interaction, as in ``["region:year"]``. A row that is
    alone in its level is left out, and counted in the summary.
factors : {None, "cce"}
    "cce" lets each entity load on the period means of the outcome and the regressors, which
    removes shocks that hit entities unequally (Pesaran's CCE). For linear models only.
factor_lags : int, optional
    Lags of those means. By default none, or T^(1/3) beside a lagged outcome.
weights : str, optional
    A column that multiplies each row's loss. Only its relative sizes matter.
missing : {"drop", "raise"}
    What to do about missing values. Dropped rows are counted in the summary.""",
    "grouping": """\
n_groups : int, optional
    By default it is chosen, and may be 1.
method : str, optional
    "kmeans", "spectral", or another of those in the manual. The default is "spectral" for
    logit, probit and quantile slopes, and otherwise "kmeans".
method_kwds : dict, optional
    The method's own options.
criterion : {"mixture", "eigengap", "ic", "cv"}, optional
    How to choose the number of groups. The default is "mixture".
max_groups : int
    The most groups to try.
groups : Series or str, optional
    Known groups, by entity or as a column. They are renumbered by their first coefficient;
    ``group_labels`` in the results gives the key.
refine : bool
    Whether to end by moving each entity to its nearest group and, for k-means, by a local
    search. False gives the partition of the method's paper.
n_starts : int
    Random starts of k-means. One gives a single run of Lloyd's algorithm, and no local search.
seed : int
    The same data and seed give the same result.""",
    "bias": """\
bias_correction : {None, "jackknife"}
    The split-panel jackknife removes most of the bias of order 1/T that entity effects cause in
    a logit or probit, or beside a lagged outcome. It does not change the groups.""",
    "errors": """\
cov_type : str
    "cluster" (by entity, unless ``cov_kwds`` says otherwise), "nonrobust", "robust", "HAC"
    (Newey-West within entity), "driscoll-kraay", "CR2" (clustered, with Bell and McCaffrey's
    correction for few clusters), "nonparametric" (Pesaran's, for least squares) or
    "bootstrap", which resamples the clusters and groups the entities afresh.
cov_kwds : dict, optional
    ``groups``: the column to cluster on, or an interaction such as "region:year"; or two for
    "cluster". ``maxlags`` for "HAC", "driscoll-kraay" and the small groups of "cluster".
    ``reps`` (default 200) for "bootstrap".
n_jobs : int
    Workers for the bootstrap. The result does not depend on it.
progress : bool, optional
    By default long work shows its time, and the bootstrap a bar, in a terminal or notebook.""",
}


def shared_docs(target: Documented) -> Documented:
    """Replace each line such as ``{formula}`` in a docstring by that part."""
    lines = []
    for line in (target.__doc__ or "").splitlines():
        part = _PARTS.get(line.strip()[1:-1]) if line.strip().startswith("{") else None
        lines.append(line if part is None else textwrap.indent(part, line[: line.index("{")]))
    target.__doc__ = "\n".join(lines)
    return target
