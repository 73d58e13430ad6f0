"""The designs of Cytrynbaum, section 5."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import flag, integer, one_of
from grouppanel._typing import Floats
from grouppanel.exceptions import OptionError
from grouppanel.simulate._sample import Sample, autoregress, long_frame, start

_RHO_X, _RHO_ERROR, _BURN_IN = 0.5, 0.3, 10  # the paper's autocorrelations; our burn-in


def blocked(
    n_entities: int = 150,
    n_periods: int = 10,
    *,
    angle: float | None = None,
    n_groups: Sequence[int] | None = None,
    slopes: Sequence[Any] | None = None,
    errors: str = "ar1",
    entity_effects: bool = False,
    seed: Any = 0,
) -> Sample:
    """A panel in which each block of regressors has its own groups, drawn independently.

    Give at most one of ``angle``, ``n_groups`` and ``slopes``. Regressors and errors have
    variance one.

    Parameters
    ----------
    n_entities, n_periods : int
    angle : float, optional
        Designs 5.1 and 5.2: two blocks of two regressors, each with two groups whose slopes are
        unit vectors this far apart. The default is pi / 2.
    n_groups : sequence of int, optional
        Designs 5.3, 5.4 and 5.7: blocks of two regressors, whose groups are the first corners of
        a regular pentagon.
    slopes : sequence of array_like, optional
        For each block your own coefficients, group by regressor. Design 5.6 is
        ``[[[-1], [1]]] * p``.
    errors : {"ar1", "heteroskedastic", "independent"}
        The first two are the paper's AR(1) and HK, where regressors have autocorrelation 0.5 and
        errors 0.3. "independent" has none in either.
    entity_effects : bool
        Whether to add standard normal fixed effects, which the paper's designs lack.
    seed : int or sequence of int

    Returns
    -------
    Sample
        ``groups`` is a table of entity by block, and ``params`` a dict with a table of group by
        term for each block, so that ``blocks={name: list(table) for name, table in
        sample.params.items()}``.
    """
    rng, shape = start(n_entities, n_periods, seed)
    errors = one_of("errors", errors, ("ar1", "heteroskedastic", "independent"))
    tables = _slopes(angle, n_groups, slopes)
    labels = [rng.permutation(n_entities) % len(table) for table in tables]
    own = np.hstack([table[rows] for table, rows in zip(tables, labels, strict=True)])
    p, dependent = own.shape[1], errors != "independent"
    longer = (n_entities, n_periods + _BURN_IN)
    x = autoregress(rng.standard_normal((p, *longer)), _RHO_X * dependent)
    innovations = rng.standard_normal(longer)
    if errors == "heteroskedastic":
        innovations *= np.sqrt(0.5 + (x**2).mean(axis=0) / 2)
    x, error = x[:, :, _BURN_IN:], autoregress(innovations, _RHO_ERROR * dependent)[:, _BURN_IN:]
    y = np.einsum("pnt,np->nt", x, own) + error
    if flag("entity_effects", entity_effects):
        y += rng.standard_normal((shape[0], 1))

    terms = [f"x{j + 1}" for j in range(p)]
    names = pd.Index([f"block{b + 1}" for b in range(len(tables))], name="block")
    remaining = iter(terms)
    params = {
        name: pd.DataFrame(
            table,
            pd.RangeIndex(1, len(table) + 1, name="group"),
            [next(remaining) for _ in table.T],
        )
        for name, table in zip(names, tables, strict=True)
    }
    entities = pd.RangeIndex(1, n_entities + 1, name="entity")
    return Sample(
        long_frame({"y": y, **dict(zip(terms, x, strict=True))}),
        "y ~ " + " + ".join(terms) + ("" if entity_effects else " - 1"),
        pd.DataFrame(np.transpose(labels) + 1, entities, names),
        params,
    )


def _slopes(angle: Any, n_groups: Any, slopes: Any) -> list[Floats]:
    if sum(option is not None for option in (angle, n_groups, slopes)) > 1:
        raise OptionError("Give at most one of angle, n_groups and slopes.")
    if slopes is not None:
        tables = [np.asarray(table, dtype=float) for table in slopes]
        if not tables or any(table.ndim != 2 or not table.size for table in tables):
            raise OptionError("slopes needs a table of group by regressor for each block.")
        return tables
    if n_groups is None:
        turn = np.array([0, np.pi / 2 if angle is None else angle])
        angles = [turn, turn + np.pi / 2]
    else:
        counts = [integer("n_groups", k, 1) for k in np.atleast_1d(n_groups).tolist()]
        if not counts or max(counts) > 5:
            raise OptionError(f"n_groups must be from 1 to 5 in each block, not {n_groups!r}.")
        angles = [2 * np.pi / 5 * np.arange(1, k + 1) for k in counts]
    return [np.column_stack([np.cos(a), np.sin(a)]) for a in angles]
