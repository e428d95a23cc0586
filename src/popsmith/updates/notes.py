"""What an update tells the user. Its zones may be taken a few at a time, so counts are added up."""

from collections import Counter
from dataclasses import dataclass, field

from popsmith.model.errors import plural


@dataclass
class Notes:
    sentences: list[str] = field(default_factory=list)
    _counts: Counter[tuple[str, str, str]] = field(default_factory=Counter)

    def count(self, before: str, number: int, noun: str, after: str = ".") -> None:
        """Notes that something was done to this many, if to any."""
        self._counts[before, noun, after] += int(number)

    def add(self, other: "Notes") -> None:
        self.sentences += other.sentences
        self._counts += other._counts

    def all(self) -> list[str]:
        counted = (f"{before}{plural(n, noun)}{after}" for (before, noun, after), n in self._counts.items() if n)
        return list(dict.fromkeys([*self.sentences, *counted]))
