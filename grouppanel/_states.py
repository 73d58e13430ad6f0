"""The US states, and the ways in which data name them."""

import re
from typing import Any

# The postal code, with the name and the FIPS number.
STATES = {
    "AL": ("Alabama", 1),
    "AK": ("Alaska", 2),
    "AZ": ("Arizona", 4),
    "AR": ("Arkansas", 5),
    "CA": ("California", 6),
    "CO": ("Colorado", 8),
    "CT": ("Connecticut", 9),
    "DE": ("Delaware", 10),
    "DC": ("District of Columbia", 11),
    "FL": ("Florida", 12),
    "GA": ("Georgia", 13),
    "HI": ("Hawaii", 15),
    "ID": ("Idaho", 16),
    "IL": ("Illinois", 17),
    "IN": ("Indiana", 18),
    "IA": ("Iowa", 19),
    "KS": ("Kansas", 20),
    "KY": ("Kentucky", 21),
    "LA": ("Louisiana", 22),
    "ME": ("Maine", 23),
    "MD": ("Maryland", 24),
    "MA": ("Massachusetts", 25),
    "MI": ("Michigan", 26),
    "MN": ("Minnesota", 27),
    "MS": ("Mississippi", 28),
    "MO": ("Missouri", 29),
    "MT": ("Montana", 30),
    "NE": ("Nebraska", 31),
    "NV": ("Nevada", 32),
    "NH": ("New Hampshire", 33),
    "NJ": ("New Jersey", 34),
    "NM": ("New Mexico", 35),
    "NY": ("New York", 36),
    "NC": ("North Carolina", 37),
    "ND": ("North Dakota", 38),
    "OH": ("Ohio", 39),
    "OK": ("Oklahoma", 40),
    "OR": ("Oregon", 41),
    "PA": ("Pennsylvania", 42),
    "RI": ("Rhode Island", 44),
    "SC": ("South Carolina", 45),
    "SD": ("South Dakota", 46),
    "TN": ("Tennessee", 47),
    "TX": ("Texas", 48),
    "UT": ("Utah", 49),
    "VT": ("Vermont", 50),
    "VA": ("Virginia", 51),
    "WA": ("Washington", 53),
    "WV": ("West Virginia", 54),
    "WI": ("Wisconsin", 55),
    "WY": ("Wyoming", 56),
}
_WITH_PUERTO_RICO = {**STATES, "PR": ("Puerto Rico", 72)}


def state_code(label: Any) -> str | None:
    """The postal code for a name or a code, whatever its case, spacing and punctuation."""
    return _BY_SPELLING.get(_letters(label))


def state_of_fips(label: Any) -> str | None:
    """The postal code for 6, 6.0 or '06'."""
    digits = re.fullmatch(r"(\d{1,2})(\.0)?", str(label).strip())
    return _BY_FIPS.get(int(digits[1])) if digits else None


def _letters(label: Any) -> str:
    return re.sub(r"[\W_]", "", str(label)).casefold()


_BY_FIPS = {number: code for code, (_, number) in _WITH_PUERTO_RICO.items()}
_BY_SPELLING = {
    _letters(spelling): code
    for code, (name, _) in _WITH_PUERTO_RICO.items()
    for spelling in (code, f"US-{code}", name)
} | {"washingtondc": "DC", "distofcolumbia": "DC"}
