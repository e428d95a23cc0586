"""Cuts the zones into pieces, by each crossing level in turn."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from popsmith.model.columns import Coded
from popsmith.model.geography import Crossing, Geography, natural


class Overlap(NamedTuple):
    """Says that `share` of an earlier `piece` lies in the `area` with this code."""

    piece: int
    area: str
    share: float


@dataclass(frozen=True)
class Pieces:
    """The pieces so far: each one's zone, its area at each level that has been read, and its share of its zone."""

    zone: np.ndarray
    areas: dict[str, Coded]
    weights: np.ndarray

    @classmethod
    def of_whole_zones(cls, geography: Geography) -> "Pieces":
        areas = {level: Coded(geography.parents[level], geography.codes[level]) for level in geography.parents}
        return cls(np.arange(len(geography.zones)), areas, np.ones(len(geography.zones)))

    def cut(self, level: str, overlaps: list[Overlap]) -> "Pieces":
        """Returns the pieces that these overlaps make. Every piece must have at least one."""
        codes = tuple(sorted({overlap.area for overlap in overlaps}, key=natural))
        index = {code: area for area, code in enumerate(codes)}
        ordered = sorted((piece, index[area], share) for piece, area, share in overlaps)
        piece, area, share = map(np.array, zip(*ordered, strict=True))
        areas = {name: Coded(values.codes[piece], values.labels) for name, values in self.areas.items()}
        weights = self.weights[piece] * share / np.bincount(piece, share)[piece]
        return Pieces(self.zone[piece], areas | {level: Coded(area, codes)}, weights)


def with_pieces(geography: Geography, levels: tuple[str, ...], pieces: Pieces) -> Geography:
    piece_level, is_whole = f"part of {geography.smallest}", np.bincount(pieces.zone)[pieces.zone] == 1
    areas = zip(
        *([pieces.areas[level].labels[area] for area in pieces.areas[level].codes] for level in levels), strict=True
    )
    # A whole zone keeps its code, and so its random stream.
    codes = tuple(
        geography.zones[zone] + ("" if whole else f" in {' and '.join(area_codes)}")
        for zone, whole, area_codes in zip(pieces.zone, is_whole, areas, strict=True)
    )
    area_codes_by_level = {level: values.labels for level, values in pieces.areas.items()}
    by_piece = Geography(
        (*geography.levels[:-1], *levels, geography.smallest, piece_level),
        area_codes_by_level | {piece_level: codes},
        {level: values.codes for level, values in pieces.areas.items()} | {piece_level: np.arange(len(codes))},
    )
    crossing = Crossing(levels, by_piece, pieces.zone, pieces.weights)
    return replace(geography, codes=area_codes_by_level, crossing=crossing)
