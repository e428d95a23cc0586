"""Writes the files that a PopulationSim project asks for, with PopulationSim's file names and columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from popsmith.measure.outcome import Outcome
from popsmith.methods.common.sampled import household_incidence
from popsmith.model.extra_files import Pieces
from popsmith.model.frames import as_text, column
from popsmith.model.population import IDS, SAMPLE_ID
from popsmith.write.tables import as_os_error

if TYPE_CHECKING:
    from popsmith.populationsim.output_files import Control, OutputFiles, SyntheticFile


_DUPLICATE_MARK = "\0"
"""Appended to the name of a column that PopulationSim writes twice, to keep it unique until it is written."""


def write_files(folder: Path, outcome: Outcome, outputs: OutputFiles, pieces: Pieces) -> None:
    tables = _Tables(outcome, outputs, pieces)
    for filename, name in outputs.tables.items():
        _write(folder / filename, tables.table_named(name))
    if outputs.households and outputs.persons and not outcome.problem.settings.weights_only:
        _write(
            folder / outputs.households.filename,
            (tables.synthetic_rows(piece, outputs.households, True) for piece in tables.households()),
        )
        _write(folder / outputs.persons.filename, tables.persons(outputs.persons))


def _write(path: Path, pieces: Iterable[pl.DataFrame]) -> None:
    """Writes the pieces as one CSV file. Values are not altered, as these files feed a model."""
    with path.open("wb") as file, as_os_error(path.name):
        for index, piece in enumerate(pieces):
            if index == 0:
                file.write(piece.clear().write_csv().replace(_DUPLICATE_MARK, "").encode())
                file.flush()
            as_pandas = pl.col(pl.Boolean).cast(pl.String).str.to_titlecase()
            piece = piece.with_columns(as_pandas) if pl.Boolean in piece.dtypes else piece
            piece.write_csv(file, include_header=False)


class _Tables:
    """Builds PopulationSim's output tables from a run's outcome."""

    def __init__(self, outcome: Outcome, outputs: OutputFiles, pieces: Pieces) -> None:
        self.outcome, self.outputs, self.pieces = outcome, outputs, pieces
        self.problem, self.geography = outcome.problem, outcome.problem.geography
        self.levels = self.geography.levels[self.geography.depth(outputs.seed_level) :]
        self.by_name = {table.name: table for table in self.problem.tables}
        self.has_integer_weights = not self.problem.settings.weights_only
        self.seed_id = pl.col(SAMPLE_ID).alias(outputs.sample_id)
        self.copies = [] if outputs.grouped else ["integer_weight"]

    def households(self) -> Iterator[pl.DataFrame]:
        copies = [pl.len().over(self.levels[-1], SAMPLE_ID).alias(name) for name in self.copies]
        return (piece.with_columns(copies) if copies else piece for piece in self.pieces("households"))

    def synthetic_rows(self, frame: pl.DataFrame, synthetic_file: SyntheticFile, id_first: bool) -> pl.DataFrame:
        new_id = [pl.col(IDS["households"]).alias(self.outputs.new_id)]
        columns = {
            sample_name: column(sample_name).alias(name)
            for name, sample_name in synthetic_file.columns.items()
            if name not in self.copies
        }
        seed_id = [columns.pop(SAMPLE_ID)] if SAMPLE_ID in columns else []
        keys: list[pl.Expr | str] = [*self.levels, *seed_id, *self.copies]
        return frame.select(*([*new_id, *keys] if id_first else [*keys, *new_id]), *columns.values())

    def persons(self, synthetic_file: SyntheticFile) -> Iterator[pl.DataFrame]:
        key = IDS["households"]
        for persons, households in zip(self.pieces("persons"), self.households(), strict=True):
            joined = persons.join(
                households.select(key, *self.levels[:-1], SAMPLE_ID, *self.copies), on=key, maintain_order="left"
            )
            yield self.synthetic_rows(joined, synthetic_file, False)

    def table_named(self, name: str) -> Iterator[pl.DataFrame]:
        if name == "expanded_household_ids" and self.has_integer_weights:
            yield from (piece.select(*self.levels, self.seed_id, *self.copies) for piece in self.households())
        elif name == "expanded_household_ids":
            yield pl.DataFrame(schema=dict.fromkeys([*self.levels, self.outputs.sample_id], pl.String))
        elif name in self.outputs.input_tables:
            yield self.outputs.input_tables[name]
        else:
            yield self._builders()[name]()

    def _builders(self) -> dict[str, Callable[[], pl.DataFrame]]:
        geography = self.geography
        builders: dict[str, Callable[[], pl.DataFrame]] = {
            "summary_hh_weights": self._household_weights,
            "incidence_table": self._incidence,
            "crosswalk": lambda: pl.DataFrame(
                [self._codes(level, geography.parents[level]) for level in geography.levels]
            ),
        }
        for depth, level in enumerate(geography.levels):
            builders[f"summary_{level}"] = partial(self._summary, level, level)
            builders |= {
                f"summary_{level}_{above}": partial(self._summary, level, above) for above in geography.levels[:depth]
            }
            builders[f"summary_{level}_aggregate"] = self._aggregate
            builders[f"{level}_weights"] = partial(self._level_weights, level, False)
            builders[f"{level}_weights_sparse"] = partial(self._level_weights, level, True)
            builders[f"{level}_controls"] = partial(self._controls, level)
        meta = geography.levels[0]
        return builders | {
            f"summary_{meta}_{code}": partial(self._meta, area) for area, code in enumerate(geography.codes[meta])
        }

    def _codes(self, level: str, areas: np.ndarray) -> pl.Series:
        return pl.Series(level, self.geography.codes[level]).gather(areas)

    def _summed(self, control: Control, level: str) -> tuple[np.ndarray, np.ndarray]:
        """The control's targets and results by the areas of `level`."""
        targets_and_results = (self.by_name[control.table].targets, self.outcome.counts[control.table])
        target, result = (
            self.geography.summed(values[:, control.cell], control.level, level) for values in targets_and_results
        )
        return target, result

    def _at_or_below(self, level: str) -> list[Control]:
        return [c for c in self.outputs.controls if self.geography.depth(c.level) >= self.geography.depth(level)]

    def _numbers(self, name: str, values: np.ndarray) -> pl.Series:
        return pl.Series(
            name, values.astype(np.int64) if (values == np.rint(values)).all() else values, nan_to_null=True
        )

    def _summary(self, level: str, by: str) -> pl.DataFrame:
        areas = self.outcome.whole_areas(by)
        households = self.geography.summed(self.problem.largest_total("households"), self.geography.smallest, by)
        areas = areas[households[areas] > 0]
        sums = {
            control.target: self._summed(control, by) for control in self._at_or_below(level if level == by else by)
        }
        columns = [pl.Series("geography", [by] * len(areas), pl.String), self._codes(by, areas).alias("id")]
        columns += [self._numbers(f"{name}_control", target[areas]) for name, (target, _) in sums.items()]
        columns += [self._numbers(f"{name}_result", result[areas]) for name, (_, result) in sums.items()]
        columns += [self._numbers(f"{name}_diff", (result - target)[areas]) for name, (target, result) in sums.items()]
        return pl.DataFrame(columns)

    def _controls(self, level: str) -> pl.DataFrame:
        columns = [
            self._numbers(control.target, self._summed(control, level)[0]) for control in self._at_or_below(level)
        ]
        return pl.DataFrame([pl.Series(level, self.geography.codes[level]), *columns])

    def _meta(self, area: int) -> pl.DataFrame:
        """Builds the summary of one area of the highest level, which PopulationSim calls the meta geography."""
        sums = [self._summed(control, self.geography.levels[0]) for control in self.outputs.controls]
        meta, kinds = self.geography.levels[0], ["balanced", *["integer"] * self.has_integer_weights]
        stages = [
            f"{meta}_preliminary_balanced",
            *(f"{level}_{kind}" for level in (meta, *self.levels[1:]) for kind in kinds),
        ]
        targets, results = np.array([[values[area] for values in pair] for pair in sums]).T
        names = pl.Series("control_name", [control.target for control in self.outputs.controls])
        return pl.DataFrame(
            [
                names,
                self._numbers("control_value", targets),
                *(self._numbers(f"{stage}_weight", results) for stage in stages),
            ]
        )

    @cached_property
    def _sample(self) -> pl.DataFrame:
        assert self.problem.sample is not None
        households, weights = self.problem.sample.records.units["households"], self.problem.sample.weights("households")
        return pl.DataFrame(
            [
                as_text(households.frame)[SAMPLE_ID],
                self._codes(self.levels[0], households.zone),
                pl.Series("sample_weight", weights),
            ]
        )

    def _weights_by(self, levels: tuple[str, ...]) -> pl.DataFrame:
        sums = [
            pl.col("weight").sum().alias("balanced_weight"),
            *[pl.col("copies").sum().alias("integer_weight")] * self.has_integer_weights,
        ]
        keys = [SAMPLE_ID, *levels]
        parts = pl.concat(
            as_text(piece).group_by(keys, maintain_order=True).agg(sums) for piece in self.pieces("weights")
        )
        return parts.group_by(keys, maintain_order=True).sum()

    def _level_weights(self, level: str, sparse: bool) -> pl.DataFrame:
        above = self.geography.levels[: self.geography.depth(level)]
        weights, integer = self._weights_by((*above, level)), ["integer_weight"] * self.has_integer_weights
        if sparse:
            weights = weights.filter(pl.col([*integer, "balanced_weight"][0]) > 0)
        if level != self.levels[0]:
            return weights.select(self.seed_id, level, "balanced_weight", *integer, above[-1], *above[:-1])
        weights = weights.join(self._sample.drop(level), on=SAMPLE_ID, maintain_order="left")
        repeated_id = pl.col(SAMPLE_ID).alias(self.outputs.sample_id + _DUPLICATE_MARK)
        preliminary = pl.col("balanced_weight").alias("preliminary_balanced_weight")
        return weights.select(
            self.seed_id, level, preliminary, "sample_weight", repeated_id, "balanced_weight", *integer
        )

    def _household_weights(self) -> pl.DataFrame:
        kinds = ["balanced_weight", *["integer_weight"] * self.has_integer_weights]
        columns = [pl.col(kind).alias(f"{level}_{kind}") for level in self.levels for kind in kinds]
        return self._weights_by(()).select(self.seed_id, *columns)

    def _aggregate(self) -> pl.DataFrame:
        kinds, seed = ["balanced_weight", *["integer_weight"] * self.has_integer_weights], self.levels[0]
        at_seed = [pl.col(kind).alias(f"{seed}_{kind}") for kind in kinds]
        preliminary = pl.col(kinds[0]).alias(f"{seed}_preliminary_{kinds[0]}")
        weights = self._sample.join(self._weights_by(()), on=SAMPLE_ID, maintain_order="left")
        return weights.select(self.seed_id, seed, *kinds, "sample_weight", preliminary, *at_seed)

    def _meta_of_seeds(self) -> list[pl.Series]:
        assert self.problem.sample is not None
        geography, meta = self.geography, self.geography.levels[0]
        zones = np.searchsorted(geography.parents[self.levels[0]], self.problem.sample.records.units["households"].zone)
        return [self._codes(meta, geography.parents[meta][zones])] if meta != self.levels[0] else []

    def _incidence(self) -> pl.DataFrame:
        assert self.problem.sample is not None
        columns = []
        for control in self.outputs.controls:
            rows = household_incidence(self.problem.sample, [self.by_name[control.table]])
            amounts = np.bincount(rows.rows, rows.amounts * (rows.cells == control.cell), self._sample.height)
            columns.append(self._numbers(control.target, amounts))
        return self._sample.select(self.seed_id, *columns, self.levels[0], *self._meta_of_seeds(), "sample_weight")
