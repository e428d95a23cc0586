"""Works out the columns of [sample.columns] for the old population, where it has the columns that they come from."""

from typing import Any

import numpy as np
import polars as pl

from popsmith.methods.registry import ABILITIES
from popsmith.model.columns import Columns, labelled
from popsmith.model.frames import unnamed
from popsmith.model.problem import Problem
from popsmith.model.sample import DerivedColumn
from popsmith.read.samples.derived import first_label
from popsmith.read.words import folded
from popsmith.updates.merging import Frames, to_common_dtype
from popsmith.updates.notes import Notes


def _values(derived: DerivedColumn, sources: pl.DataFrame) -> pl.Series:
    columns, expression = Columns(sources, len(sources)), derived.expressions.get(None)
    if expression is None:
        values = labelled("", *first_label(columns, derived.expressions)).cast(pl.String)
    elif expression.root.kind == "column":
        values = unnamed(sources.to_series())
    else:
        numbers = columns.worked_out(expression)
        values = pl.Series(np.where(np.isfinite(numbers), numbers, np.nan), nan_to_null=True)
        values = values if (values % 1).sum() else values.cast(pl.Int64)
    if not derived.renames:
        return values
    text, renames = values.cast(pl.String), {folded(old): new for old, new in derived.renames.items()}
    return text.replace({label: renames.get(folded(label), label) for label in text.drop_nulls().unique()})


def _differs(old: pl.Series, new: pl.Series) -> pl.Series:
    if old.dtype.is_numeric():
        return pl.Series(~np.isclose(old.to_numpy(), new.to_numpy(), rtol=1e-6, equal_nan=True))
    old, new = (values.cast(pl.String).str.to_lowercase().str.strip_suffix(".0") for values in (old, new))
    return old.ne_missing(new)


def with_derived_columns(problem: Problem, frames: Frames, record: dict[str, Any], notes: Notes) -> Frames:
    """A row whose sources are all blank keeps its value, and so does a blank that a table's universe made."""
    frames, old_method = dict(frames), ABILITIES.get(record.get("method", ""))
    for derived in problem.sample.derived if problem.sample else ():
        name, needs = (
            derived.name,
            sorted({c for expression in derived.expressions.values() for c in expression.columns}),
        )
        unit = next((unit for unit, frame in frames.items() if set(needs) <= set(frame.columns)), None)
        if unit is None or not needs:
            continue
        frame = frames[unit]
        if name not in frame.columns:
            if name in problem.attributes and not any(name in other.columns for other in frames.values()):
                frames[unit] = frame.with_columns(_values(derived, _sources(frame, needs)).alias(name))
                notes.sentences.append(f"The old population's {name} was worked out from its {' and '.join(needs)}.")
            continue
        if name == problem.rules.age and old_method and not old_method.copies_sample:  # it has moved the sample's ages
            continue
        sources = _sources(frame, needs)
        old, new = to_common_dtype(unnamed(frame[name]), _values(derived, sources))
        has_source = np.any([source.is_not_null().to_numpy() for source in sources], axis=0)
        is_stale = _differs(old, new) & old.is_not_null() & pl.Series(has_source)
        if is_stale.any():
            frames[unit] = frame.with_columns(new.zip_with(is_stale, old).alias(name))
            after = f" did not agree with their {' and '.join(needs)}, and was worked out again."
            notes.count(f"The {name} of ", int(is_stale.sum()), unit.removesuffix("s"), after)
    return frames


def _sources(frame: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    """A column whose labels the project renames has the sample's own in a second column."""
    return pl.DataFrame([frame.get_column(f"sample_{name}", default=frame[name]).alias(name) for name in names])
