"""The files that a PopulationSim project asks for, under its names and columns."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import polars as pl

from popsmith.measure.outcome import Outcome
from popsmith.methods.sampled import household_incidence
from popsmith.model.exports import Control, Exports, Listing
from popsmith.model.population import IDS, SAMPLE_ID
from popsmith.write.tables import as_text, write_table

Pieces = Callable[[str], Iterator[pl.DataFrame]]


def write_exports(folder: Path, outcome: Outcome, exports: Exports, pieces: Pieces) -> None:
    tables = _Tables(outcome, exports, pieces)
    for filename, name in exports.tables.items():
        write_table(folder / filename, tables.named(name))
    if exports.households and exports.persons and not outcome.problem.settings.weights_only:
        homes = pieces("households")
        write_table(
            folder / exports.households.filename, (tables.listed(own, exports.households, True) for own in homes)
        )
        write_table(folder / exports.persons.filename, tables.persons(exports.persons))


class _Tables:
    def __init__(self, outcome: Outcome, exports: Exports, pieces: Pieces) -> None:
        self.outcome, self.exports, self.pieces = outcome, exports, pieces
        self.problem, self.geography = outcome.problem, outcome.problem.geography
        self.levels = self.geography.levels[self.geography.depth(exports.seed_level) :]
        self.by_name = {table.name: table for table in self.problem.tables}
        self.whole = not self.problem.settings.weights_only
        self.seed_id = pl.col(SAMPLE_ID).alias(exports.sample_id)

    def listed(self, frame: pl.DataFrame, listing: Listing, id_first: bool) -> pl.DataFrame:
        new_id = [pl.col(IDS["households"]).alias(self.exports.new_id)]
        columns = sorted(listing.columns.items(), key=lambda pair: pair[1] != SAMPLE_ID)
        keys: list[pl.Expr | str] = [*new_id, *self.levels] if id_first else [*self.levels, *new_id]
        return frame.select(*keys, *(pl.col(own).alias(name) for name, own in columns))

    def persons(self, listing: Listing) -> Iterator[pl.DataFrame]:
        key = IDS["households"]
        for persons, homes in zip(self.pieces("persons"), self.pieces("households"), strict=True):
            joined = persons.join(homes.select(key, *self.levels[:-1], SAMPLE_ID), on=key, maintain_order="left")
            yield self.listed(joined, listing, False)

    def named(self, name: str) -> Iterator[pl.DataFrame]:
        if name == "expanded_household_ids" and self.whole:
            yield from (piece.select(*self.levels, self.seed_id) for piece in self.pieces("households"))
        elif name == "expanded_household_ids":
            yield pl.DataFrame(schema=dict.fromkeys([*self.levels, self.exports.sample_id], pl.String))
        else:
            yield self._makers()[name]()

    def _makers(self) -> dict[str, Callable[[], pl.DataFrame]]:
        geography = self.geography
        makers: dict[str, Callable[[], pl.DataFrame]] = {
            "summary_hh_weights": self._household_weights,
            "incidence_table": self._incidence,
            "crosswalk": lambda: pl.DataFrame(
                [self._codes(level, geography.parents[level]) for level in geography.levels]
            ),
        }
        for depth, level in enumerate(geography.levels):
            makers[f"summary_{level}"] = partial(self._summary, level, level)
            makers |= {
                f"summary_{level}_{above}": partial(self._summary, level, above) for above in geography.levels[:depth]
            }
            makers[f"summary_{level}_aggregate"] = partial(self._aggregate, level)
            makers[f"{level}_weights"] = partial(self._level_weights, level, False)
            makers[f"{level}_weights_sparse"] = partial(self._level_weights, level, True)
            makers[f"{level}_controls"] = partial(self._controls, level)
        meta = geography.levels[0]
        return makers | {
            f"summary_{meta}_{code}": partial(self._meta, area) for area, code in enumerate(geography.codes[meta])
        }

    def _codes(self, level: str, areas: np.ndarray) -> pl.Series:
        return pl.Series(level, self.geography.codes[level]).gather(areas)

    def _summed(self, control: Control, level: str) -> tuple[np.ndarray, np.ndarray]:
        """The control's targets and results by the areas of `level`."""
        own = (self.by_name[control.table].targets, self.outcome.counts[control.table])
        target, result = (self.geography.summed(values[:, control.cell], control.level, level) for values in own)
        return target, result

    def _at_or_below(self, level: str) -> list[Control]:
        return [c for c in self.exports.controls if self.geography.depth(c.level) >= self.geography.depth(level)]

    def _numbers(self, name: str, values: np.ndarray) -> pl.Series:
        return pl.Series(
            name, values.astype(np.int64) if (values == np.rint(values)).all() else values, nan_to_null=True
        )

    def _summary(self, level: str, by: str) -> pl.DataFrame:
        areas = self.outcome.whole_areas(by)
        homes = self.geography.summed(self.problem.largest_total("households"), self.geography.smallest, by)
        areas = areas[homes[areas] > 0]
        sums = {
            control.target: self._summed(control, by) for control in self._at_or_below(level if level == by else by)
        }
        columns = [pl.Series("geography", [by] * len(areas), pl.String), self._codes(by, areas).alias("id")]
        columns += [self._numbers(f"{name}_control", target[areas]) for name, (target, _) in sums.items()]
        columns += [self._numbers(f"{name}_result", result[areas]) for name, (_, result) in sums.items()]
        columns += [self._numbers(f"{name}_diff", (result - target)[areas]) for name, (target, result) in sums.items()]
        return pl.DataFrame(columns)

    def _controls(self, level: str) -> pl.DataFrame:
        own = [self._numbers(control.target, self._summed(control, level)[0]) for control in self._at_or_below(level)]
        return pl.DataFrame([pl.Series(level, self.geography.codes[level]), *own])

    def _meta(self, area: int) -> pl.DataFrame:
        sums = [self._summed(control, self.geography.levels[0]) for control in self.exports.controls]
        reached = f"{self.geography.smallest}_{'integer' if self.whole else 'balanced'}_weight"
        names = [control.target for control in self.exports.controls]
        return pl.DataFrame(
            {"control_name": names, "control_value": [t[area] for t, _ in sums], reached: [r[area] for _, r in sums]}
        )

    @cached_property
    def _sample(self) -> pl.DataFrame:
        assert self.problem.sample is not None
        homes, weights = self.problem.sample.records.units["households"], self.problem.sample.weights("households")
        return pl.DataFrame(
            [
                as_text(homes.frame)[SAMPLE_ID],
                self._codes(self.levels[0], homes.zone),
                pl.Series("sample_weight", weights),
            ]
        )

    def _weights_by(self, levels: tuple[str, ...]) -> pl.DataFrame:
        sums = [
            pl.col("weight").sum().alias("balanced_weight"),
            *[pl.col("copies").sum().alias("integer_weight")] * self.whole,
        ]
        keys = [SAMPLE_ID, *levels]
        parts = pl.concat(
            as_text(piece).group_by(keys, maintain_order=True).agg(sums) for piece in self.pieces("weights")
        )
        return parts.group_by(keys, maintain_order=True).sum()

    def _level_weights(self, level: str, sparse: bool) -> pl.DataFrame:
        above = self.geography.levels[: self.geography.depth(level)]
        weights, integer = self._weights_by((*above, level)), ["integer_weight"] * self.whole
        if sparse:
            weights = weights.filter(pl.col([*integer, "balanced_weight"][0]) > 0)
        if level != self.levels[0]:
            return weights.select(self.seed_id, level, "balanced_weight", *integer, *above)
        weights = weights.join(self._sample.drop(level), on=SAMPLE_ID, maintain_order="left")
        preliminary = pl.col("balanced_weight").alias("preliminary_balanced_weight")
        return weights.select(self.seed_id, level, preliminary, "sample_weight", "balanced_weight", *integer)

    def _household_weights(self) -> pl.DataFrame:
        kinds = ["balanced_weight", *["integer_weight"] * self.whole]
        columns = [pl.col(kind).alias(f"{level}_{kind}") for level in self.levels for kind in kinds]
        return self._weights_by(()).select(self.seed_id, *columns)

    def _aggregate(self, level: str) -> pl.DataFrame:
        own = self._household_weights().rename({self.exports.sample_id: SAMPLE_ID})
        kept = [name for name in own.columns if name.rsplit("_", 2)[0] in (level, self.levels[0])]
        return self._sample.join(own, on=SAMPLE_ID, maintain_order="left").select(
            self.seed_id, self.levels[0], "sample_weight", *kept
        )

    def _incidence(self) -> pl.DataFrame:
        assert self.problem.sample is not None
        columns = []
        for control in self.exports.controls:
            rows = household_incidence(self.problem.sample, [self.by_name[control.table]])
            amounts = np.bincount(rows.rows, rows.amounts * (rows.cells == control.cell), self._sample.height)
            columns.append(self._numbers(control.target, amounts))
        return self._sample.select(self.seed_id, *columns, self.levels[0], "sample_weight")
