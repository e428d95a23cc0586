"""Drafts a project from any files of counts, and checks that it reads what was planned."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from popsmith.model.errors import InputError
from popsmith.model.population import SIZE
from popsmith.model.problem import Problem
from popsmith.read.drafting.choices import Choices, Findings
from popsmith.read.drafting.general.accounts import account_lines, total_lines
from popsmith.read.drafting.general.counts import rounding_of
from popsmith.read.drafting.general.levels import Levels, levels_of
from popsmith.read.drafting.general.plan import PlannedTable
from popsmith.read.drafting.general.planning import Planned, planned
from popsmith.read.drafting.general.reading import inputs_in
from popsmith.read.drafting.general.rules import assumptions, rule_lines
from popsmith.read.drafting.general.sections import keys_for_file, plain_copy, spelt_sexes, written_labels
from popsmith.read.drafting.sheets import FoundGrid
from popsmith.read.drafting.writing import Draft, copies_folder, load_draft, section_lines, toml_of

_HEADING = ["# Drafted by 'popsmith init' from the sums and names in the tables. Read it through.", "format = 1"]


def planned_systems(
    grids: list[FoundGrid], codebooks: list[FoundGrid], choices: Choices, findings: Findings
) -> tuple[list[Planned], Levels]:
    """Returns the plan for each system of zones that has a table to fit, the smallest zones first."""
    inputs, plans = inputs_in(grids, codebooks, choices, findings), list[Planned]()
    trials = [(planned(counts, choices, found := Findings(), may_guess=False), found) for counts in inputs.systems]
    if not any("persons" in plan.plan.totals for plan, _ in trials):
        trials[0] = planned(inputs.systems[0], choices, found := Findings(), may_guess=True), found
    for plan, found in trials:
        if plan.plan.fitted:
            plans.append(plan)
            findings.extend(found)
        else:
            findings.notes.append(
                f"{plan.counts.source}: a table of {len(plan.counts.zones):,} rows was not recognised, and is left out."
            )
    if not plans:
        raise InputError("No column holds counts of persons or households. Name one with --persons or --households.")
    plans.sort(key=lambda plan: (-len(plan.counts.zones), plan.counts.zone_title is None))
    levels = levels_of(plans, inputs.crosswalk, findings)
    return [plan for plan in plans if plan in levels.of_plan], levels


def general_draft(
    grids: list[FoundGrid], codebooks: list[FoundGrid], choices: Choices, out: Path, relative: Callable[[Path], str]
) -> Draft:
    findings = Findings()
    plans, levels = planned_systems(grids, codebooks, choices, findings)
    findings.notes += assumptions(plans)
    writer = _Writer(plans, levels, _table_names(plans), out, relative)
    totals = [line for plan in plans for line in total_lines(plan)]
    text, copies = writer.project(from_files=True)
    problem = None if copies else writer.verified(text)
    # A copy would hide a fault in the file that its reader must refuse.
    if copies or (problem is None and not findings.has_faults):
        text, copies = writer.project(from_files=False)
    if copies:
        findings.notes.append(
            f"A project file cannot describe this layout, so the counts were copied to {copies_folder(out).name}. "
            "If the files change, draft again."
        )
    return Draft(
        text, list(dict.fromkeys(findings.notes)), list(dict.fromkeys(findings.doubts)), totals, copies, problem
    )


def _table_names(plans: list[Planned]) -> dict[PlannedTable, str]:
    """Names a table after its file if it is the only one from there, and otherwise after what it counts."""
    tables = {
        table: plan.counts.series[next(iter(table.cells))].origin.block.path
        for plan in plans
        for table in plan.plan.tables
    }
    fitted = [path for table, path in tables.items() if table.reason is None]
    names: dict[PlannedTable, str] = {}
    for table, path in sorted(tables.items(), key=lambda item: item[0].reason is not None):
        name = "_by_".join(filter(None, [table.counts, "_".join(table.attributes)]))
        name = (
            path.name.partition(".")[0] or name
            if table.reason is None and fitted.count(path) == 1 and path.name.count(".") < 3
            else name
        )
        names[table] = next(
            new for n in range(1, len(tables) + 2) if (new := name + f"_{n}" * (n > 1)) not in names.values()
        )
    return names


@dataclass(frozen=True)
class _Writer:
    plans: list[Planned]
    levels: Levels
    names: dict[PlannedTable, str]
    out: Path
    relative: Callable[[Path], str]

    def project(self, from_files: bool) -> tuple[str, dict[str, str]]:
        """Returns the project file's text, and the plain copies that it reads, by file name."""
        lines, copies, sexes = [*_HEADING], dict[str, str](), spelt_sexes(self.plans)
        folder = copies_folder(self.out).name
        if self.levels.names:
            geography: dict[str, Any] = {"levels": self.levels.names}
            if self.levels.crosswalk:
                geography["crosswalk"] = self.relative(self.levels.crosswalk)
            elif not from_files:
                # Listing the zones says that none of them is a total.
                copies["zones.csv"] = plain_copy(self.plans[0].counts, {}, self.levels.codes(self.plans[0]))
                geography["crosswalk"] = f"{folder}/zones.csv"
            lines += ["", *section_lines("[geography]", geography)]
        for plan, table in self._tables(fitted=True):
            cells, level = written_labels(plan.counts, table, sexes), self.levels.of_plan[plan]
            keys = keys_for_file(plan, cells, level, self.relative) if from_files else None
            if keys is None:
                name = "_".join([str(len(copies)), table.counts, *filter(str.isidentifier, table.attributes)]) + ".csv"
                copies[name] = plain_copy(plan.counts, cells, self.levels.codes(plan))
                keys = {"file": f"{folder}/{name}", "by": table.attributes, "count": "count", "decimal": "."}
            lines += ["", *self._section(plan, table, keys)]
        lines += rule_lines(self.plans)
        for plan, table in self._tables(fitted=False):
            keys = keys_for_file(
                plan, written_labels(plan.counts, table, sexes), self.levels.of_plan[plan], self.relative
            )
            section = (
                self._section(plan, table, keys)
                if keys
                else [f"{toml_of(self.names[table])} needs a file with a plainer layout."]
            )
            lines += ["", f"# Not fitted. {table.reason}", *(f"# {line}".rstrip() for line in section)]
        lines += [line for plan in self.plans for line in account_lines(plan, self.names)]
        return "\n".join([*lines, ""]), copies

    def _tables(self, fitted: bool) -> list[tuple[Planned, PlannedTable]]:
        return [(plan, table) for plan in self.plans for table in plan.plan.tables if (table.reason is None) == fitted]

    def _section(self, plan: Planned, table: PlannedTable, keys: dict[str, Any]) -> list[str]:
        level = self.levels.of_plan[plan]
        heading = {"name": self.names[table], "file": keys["file"], "counts": table.counts}
        heading |= {"level": level} if level in self.levels.names[:-1] else {}
        options = dict(table.keys)
        if base := rounding_of(plan.counts.values[:, list(table.cells)], min_share=1):
            options["rounding"] = base
        if SIZE in table.attributes and "scaled" not in options:
            # Tables of persons often include those outside private households, who must not add any households.
            options["exact"] = True
        return section_lines("[[tables]]", heading | options | keys)

    def verified(self, text: str) -> Problem | None:
        """Loads the project. Returns it if it has just the zones and the counts that were planned."""
        try:
            problem = load_draft(text, self.out)
        except InputError:
            return None
        zones = self.plans[0].counts
        if zones.zone_title and not self.levels.crosswalk and set(problem.geography.zones) != set(zones.zones):
            return None
        loaded = {table.name: table for table in problem.tables}
        for plan, table in self._tables(fitted=True):
            wanted, found = plan.counts.sums[list(table.cells)], np.nansum(loaded[self.names[table]].targets, axis=0)
            if loaded[self.names[table]].level != self.levels.of_plan[plan] and len(problem.geography.zones) > 1:
                return None
            wanted, found = np.sort(wanted[wanted > 0]), np.sort(found[found > 0])
            if len(wanted) != len(found) or not (
                table.keys.keys() & {"scaled", "shares"} or np.allclose(wanted, found)
            ):
                return None
        return problem
