"""Sorts a large old population into batches of zones on disk. The cuts depend on that population, not on the tables."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from popsmith.model.geography import Geography
from popsmith.model.population import IDS
from popsmith.model.table import Unit
from popsmith.read.samples.stored import Pieces, candidate_types, types_of, with_types
from popsmith.run.engines import read_ahead
from popsmith.updates.ids import highest_id
from popsmith.updates.merging import Frames
from popsmith.updates.views import zones_of
from popsmith.write.tables import as_os_error

HOUSEHOLDS_PER_BATCH = 40_000


class UnsortableError(Exception):
    """The population has ids or zones that need it to be read whole, if only to say what is wrong with them."""


@dataclass(frozen=True)
class OldBatches:
    """`zones` are those of each batch.

    `types` are the types that each unit's text columns take when they are loaded.
    """

    folder: Path
    zones: list[np.ndarray]
    is_inhabited: np.ndarray
    empty: Frames
    types: dict[Unit, dict[str, list[Any]]]
    highest_ids: dict[str, int]

    def load(self, number: int) -> Frames:
        frames = {}
        for unit, empty in self.empty.items():
            paths, typed = sorted(self.folder.glob(f"{unit}-{number}-*")), with_types(empty.lazy(), self.types[unit])
            pieces, schema = (pl.read_ipc(path.read_bytes()) for path in paths), typed.collect_schema()
            # A piece has the types that suited the rows up to it. Those hold its text exactly, so it can be cast anew.
            frames[unit] = pl.concat(
                [typed.collect(), *(p if p.schema == schema else self._retyped(unit, p) for p in pieces)], rechunk=True
            )
        return frames

    def _retyped(self, unit: Unit, piece: pl.DataFrame) -> pl.DataFrame:
        as_text = piece.with_columns(piece[name].cast(pl.String) for name in self.types[unit])
        return with_types(as_text.lazy(), self.types[unit]).collect()


def _whole_ids(frame: pl.DataFrame, unit: Unit) -> pl.Series:
    ids = frame.get_column(IDS[unit], default=None)
    if ids is None or ids.dtype.is_float() or (numbers := ids.cast(pl.Int64, strict=False)).count() < ids.count():
        raise UnsortableError
    return numbers


def _zones(frame: pl.DataFrame, geography: Geography) -> np.ndarray:
    if geography.smallest not in frame.columns or ((zones := zones_of(frame[geography.smallest], geography)) < 0).any():
        raise UnsortableError
    return zones.astype(np.int32)


def sort_into_batches(
    tables: Mapping[Unit, Pieces], geography: Geography, text_columns: Collection[str], folder: Path
) -> OldBatches:
    """Members go with their household, and persons outside households with their zone."""
    keys = [
        (_whole_ids(piece, "households").fill_null(-1).to_numpy(), _zones(piece, geography))
        for piece in read_ahead(tables["households"]())
    ]
    ids, zones = map(np.concatenate, zip(*keys, strict=True))
    del keys
    order, counts = np.argsort(ids, kind="stable"), np.bincount(zones, minlength=len(geography.zones))
    ids, zones = ids[order], zones[order]
    del order
    if not len(ids) or ids[0] < 0 or (ids[1:] == ids[:-1]).any():
        raise UnsortableError
    batch_of_zone = np.unique((np.cumsum(counts) - counts) // HOUSEHOLDS_PER_BATCH, return_inverse=True)[1]
    old = OldBatches(
        folder, np.split(np.arange(len(counts)), np.flatnonzero(np.diff(batch_of_zone)) + 1), counts > 0, {}, {}, {}
    )
    for unit, pieces in tables.items():
        for index, piece in enumerate(read_ahead(pieces())):
            if index == 0:
                old.empty[unit], old.types[unit] = piece.clear(), candidate_types(piece.schema, text_columns)
            old.types[unit] = types_of(piece.lazy(), old.types[unit])
            piece = with_types(piece.lazy(), old.types[unit]).collect()
            old.highest_ids[unit] = max(old.highest_ids.get(unit, 0), highest_id(_whole_ids(piece, unit)))
            households = _whole_ids(piece, "households")
            zone = zones[np.searchsorted(ids, households.fill_null(0).to_numpy()).clip(max=len(ids) - 1)]
            if households.has_nulls():
                zone[households.is_null().to_numpy()] = _zones(piece.filter(households.is_null()), geography)
            for number in np.flatnonzero(np.bincount(batch := batch_of_zone[zone])).tolist():
                with (folder / f"{unit}-{number}-{index:09}").open("wb") as file, as_os_error("a batch"):
                    (piece if (batch == number).all() else piece.filter(batch == number)).write_ipc(
                        file, compression="lz4"
                    )
    return old
