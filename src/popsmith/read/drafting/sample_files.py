"""Recognises the files of an office's microdata, and keeps what a draft needs to know about them."""

from dataclasses import dataclass, field
from typing import Any

from popsmith.model.parsing import parse_expression
from popsmith.read.files.grid import in_use
from popsmith.read.offices.spec import Microdata, offices
from popsmith.read.tables.sheet import Sheet


@dataclass
class SampleFiles:
    """The microdata files found so far. `names` lists them by what they hold, and `columns` has all their columns.

    `labels` has the distinct values in each column of the files of records.
    """

    spec: Microdata | None = None
    names: dict[str, list[str]] = field(default_factory=dict)
    columns: set[str] = field(default_factory=set)
    labels: dict[str, set[str]] = field(default_factory=dict)

    def take(self, sheet: Sheet, name: str) -> bool:
        """Records the file if it is part of an office's microdata, and returns whether it is."""
        titles = {title for column_names in sheet.names for title in column_names}
        for spec in filter(None, (office.sample for office in offices())):
            for kind in (kind for kind, marks in spec.marks.items() if titles.issuperset(marks)):
                self.spec, self.columns = spec, self.columns | titles
                self.names.setdefault(kind, []).append(name)
                for column in sheet.filled() if kind != "crosswalk" else ():
                    self.labels.setdefault(sheet.title(column), set()).update(in_use(sheet.body.columns[column]).labels)
                return True
        return False

    def file(self, kind: str) -> str | list[str]:
        return self.names[kind] if len(self.names[kind]) > 1 else self.names[kind][0]

    def first_usable(self, choices: list[Any]) -> Any:
        """Returns the first choice whose expressions use only columns that the files have, or None."""

        def needs(choice: str | dict[str, str]) -> set[str]:
            texts = choice.values() if isinstance(choice, dict) else [choice]
            return {name for text in texts for name in parse_expression(text, "").columns}

        return next((choice for choice in choices if needs(choice) <= self.columns), None)
