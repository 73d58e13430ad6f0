"""The values that an option such as ``method=`` or ``cov_type=`` can take."""

from collections.abc import Iterable, Iterator
from typing import Any, Generic, Protocol, TypeVar

from grouppanel._checks import one_of


class Named(Protocol):
    @property
    def name(self) -> str: ...


Entry = TypeVar("Entry", bound=Named)


class Registry(Generic[Entry]):
    """Entries by name, in any letter case."""

    def __init__(self, option: str, entries: Iterable[Entry]) -> None:
        self.option, self.entries = option, {entry.name: entry for entry in entries}

    def __iter__(self) -> Iterator[Entry]:
        return iter(self.entries.values())

    def add(self, entry: Entry) -> None:
        """Offer one more, under a name that is not taken."""
        if entry.name.lower() in map(str.lower, self.entries):
            raise ValueError(f"{self.option}={entry.name!r} exists already.")
        self.entries[entry.name] = entry

    def find(self, name: Any) -> Entry:
        """The entry that the user asked for."""
        return self.entries[one_of(self.option, name, self.entries)]
