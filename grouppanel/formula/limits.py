"""How large a formula may grow. Each limit is checked before what it guards is allocated."""

from collections.abc import Mapping
from itertools import accumulate
from math import comb

from grouppanel.exceptions import SizeLimitError

# Our choices. A fit factorises columns by columns, and holds a few copies of each array.
MAX_COLUMNS = 5_000
MAX_CELLS = 1_000_000_000  # rows times columns: 8 GB
MAX_ENTITY_CELLS = 500_000_000  # entities times their own coefficients squared: 4 GB
MAX_CROSSED = 12  # categorical factors in one term, of which patsy lists every subset
_MANY_LEVELS, _SHARE_OF_ROWS = 500, 0.75

FOR_DUMMIES = (
    "Every entity has its own effect by default, so the entity needs no C(). For other fixed "
    "effects use time_effects=True or absorb=, which build no dummies. Leave C() off a continuous "
    "variable."
)


def require_few_terms(n_terms: int, order: int = 1) -> None:
    """Refuse that many terms, crossed up to that order."""
    orders = range(1, min(order, n_terms) + 1)
    if any(total > MAX_COLUMNS for total in accumulate(comb(n_terms, k) for k in orders)):
        raise SizeLimitError(
            f"The formula's interactions expand to more than {MAX_COLUMNS:,} terms. Cross fewer "
            "variables, or only in pairs, as in (a + b + c)**2."
        )


def require_few_columns(subject: str, n_columns: int, n_rows: int, remedy: str) -> None:
    """Refuse a matrix that could not be fitted."""
    if n_columns > MAX_COLUMNS or n_columns * n_rows > MAX_CELLS:
        raise SizeLimitError(
            f"{subject} would make {n_columns:,} columns of {n_rows:,} rows. A model may have "
            f"{MAX_COLUMNS:,} columns, and {MAX_CELLS:,} rows times columns. {remedy}"
        )


def require_few_levels(label: str, n_levels: int, n_rows: int) -> None:
    """Refuse dummies that are too many, or nearly as many as the rows."""
    require_few_columns(label, n_levels, n_rows, FOR_DUMMIES)
    if n_levels > max(_MANY_LEVELS, _SHARE_OF_ROWS * n_rows):
        raise SizeLimitError(
            f"{label} has {n_levels:,} levels in {n_rows:,} rows, so that most rows would have a "
            "dummy of their own. Leave C() off a continuous variable, or cut it into a few bins. "
            "For fixed effects use absorb=."
        )


def require_few_own_columns(widths: Mapping[str, int], n_entities: int) -> None:
    """Refuse grouped and individual terms whose matrices, one for each entity, are too large."""
    n_columns = sum(widths.values())
    if n_entities * n_columns**2 > MAX_ENTITY_CELLS:
        widest = max(widths, key=widths.__getitem__)
        raise SizeLimitError(
            f"Each of {n_entities:,} entities would estimate {n_columns:,} coefficients of its "
            f"own, {widths[widest]:,} of them for {widest}; that many entities may have "
            f"{int((MAX_ENTITY_CELLS / n_entities) ** 0.5):,}. List the controls in common=. "
            f"{FOR_DUMMIES}"
        )
