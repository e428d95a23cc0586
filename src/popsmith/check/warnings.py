"""Warnings about a result that may be wrong, each with its likely cause and remedy."""

from collections.abc import Callable, Iterator

import numpy as np

from popsmith.check.contradictions import Contradictions
from popsmith.check.scaling import scaling_suggestions
from popsmith.check.totals import implausible_totals
from popsmith.check.unknown import unknown_counts
from popsmith.measure.outcome import Outcome
from popsmith.measure.profile import CHILDREN, JOINT_MISSES, JOINT_TARGETS, UNACCOMPANIED
from popsmith.methods.common.base import UNFINISHED
from popsmith.methods.common.compositions import largest_size
from popsmith.methods.common.sampled import household_incidence
from popsmith.methods.registry import abilities_of, name_methods_with
from popsmith.model.errors import figure, plural
from popsmith.model.population import SIZE
from popsmith.model.problem import Problem
from popsmith.model.table import Table
from popsmith.model.totals import implied_total

FloorFinder = Callable[[np.ndarray], np.ndarray]
"""A function that returns the floors of some zones, given their positions in `Outcome.zones`."""

_FLOOR_FACTOR, _ALLOWED_SHARE, _ALLOWED_MISSES = 3.0, 0.02, 15.0
"""A zone fits poorly if its error exceeds this multiple of its floor, plus this share of its targets, plus this count.
"""

_MAX_ZONES_EXAMINED = 24
"""The floor takes a linear program, so it is computed only for this many of the worst-fitting zones."""

_REGION_SHORTFALL, _ZONE_SHORTFALL = (0.005, 5), (0.1, 50)
"""The share and the number of persons that must both be missing before it is more than noise in the tables."""

_MAX_JOINT_MISSED, _MAX_UNACCOMPANIED = 0.05, 0.005
"""Thresholds for a warning: the share of IPU's joint targets missed, and of children who live with nobody older."""

_ALIKE_TOLERANCE = 0.02
"""How far the share of housemates who are alike may be from the share that was asked for."""

_PILE_UP_RATIO, _MIN_PILE_UP = 1.5, 3
"""Households pile up at the largest size if they are this many times those one smaller, and at least this many."""


def warnings_of(
    outcome: Outcome, contradictions: Contradictions, find_floors: FloorFinder | None, is_synthesised: bool
) -> list[str]:
    """Returns all warnings. `is_synthesised` is false for another tool's population, whose fit alone is checked."""
    left_out, found = _left_out(outcome), [*unknown_counts(outcome.problem), *implausible_totals(outcome.problem)]
    if is_synthesised:
        # A misread total may be why persons find no room, so the two warnings are joined.
        found = [" ".join([warning, *found]) for warning in _persons_left_out(outcome, left_out)] or found
        found += [*_pile_up_at_max_size(outcome), *_beyond_bounds(outcome)]
        found += [*untied_warnings(outcome.problem), *_missed_housemate_shares(outcome), *_broken_rules(outcome)]
        found += [*_unconverged(outcome), *_unaccompanied(outcome), *scaling_suggestions(outcome.problem)]
    if find_floors is not None:
        explained = contradictions.gaps_by_zone(in_floor=False)[outcome.zones]
        explained += left_out * len(_tables_of_all_persons(outcome)) * is_synthesised
        found += _poorly_fitted_zones(
            outcome, explained, contradictions.gaps_by_zone(in_floor=True)[outcome.zones], find_floors, is_synthesised
        )
    return found


def _zone_tables(outcome: Outcome) -> list[Table]:
    return [table for table in outcome.scored_tables if table.level == outcome.problem.geography.smallest]


def _tables_of_all_persons(outcome: Outcome) -> list[Table]:
    """Returns the zone tables of persons that have no `where`, conditions or sum."""
    return [t for t in _zone_tables(outcome) if t.counts == "persons" and not t.expressions]


def _left_out(outcome: Outcome) -> np.ndarray:
    """Returns, by zone, the least shortfall among the tables of all persons, or zero where it is only noise."""
    tables, zeros = _tables_of_all_persons(outcome), np.zeros(len(outcome.zones))
    if not tables or not any(table.fitted and table.counts == "households" for table in outcome.problem.tables):
        return zeros
    complete_tables = [table for table in tables if table.complete or not table.dimensions] or tables
    shortfall = np.min([sums.target - sums.result for sums in map(outcome.by_area, complete_tables)], axis=0)
    sizes = outcome.problem.zone_sizes[outcome.zones]
    if shortfall.sum() >= max(_REGION_SHORTFALL[0] * sizes.sum(), _REGION_SHORTFALL[1]):
        return shortfall.clip(0)
    return np.where(shortfall >= np.maximum(_ZONE_SHORTFALL[0] * sizes, _ZONE_SHORTFALL[1]), shortfall, zeros)


def _persons_left_out(outcome: Outcome, left_out: np.ndarray) -> Iterator[str]:
    problem = outcome.problem
    if not left_out.any():
        return
    worst = problem.geography.name(problem.geography.smallest, outcome.zones[left_out.argmax()])
    where = f", {left_out.max():,.0f} of them in {worst}" if np.count_nonzero(left_out) > 1 else f" in {worst}"
    remedy = (
        "If they live outside private households (care homes, halls, barracks), keep them with a household type "
        "{ members = { resident = 1 }, private = false }"
    )
    if not abilities_of(problem).builds_from_rules:
        methods = name_methods_with("builds_from_rules")
        remedy += f" and the method {methods}, or give person tables of private households only"
    elif not all(household_type.private for household_type in problem.rules.types):
        remedy = "The tables or the rules leave too little room outside households as well: see 'popsmith check'"
    yield (
        f"{plural(left_out.sum(), 'person')} of the person tables were left out{where}, as the households have no room "
        f"for them. {remedy}."
    )


def _pile_up_at_max_size(outcome: Outcome) -> Iterator[str]:
    """Warns if households pile up at the largest allowed size."""
    problem, sizes = outcome.problem, outcome.profile.sizes
    if not abilities_of(problem).builds_from_rules:
        return
    largest, size = largest_size(problem), problem.attributes.get(SIZE)
    asked_for = size is not None and any(band.low == largest for band in size.bands or ())
    at_largest, one_smaller = sizes[str(largest)], sizes[str(largest - 1)]
    has_open_role = any(
        np.isinf(number.high) for household_type in problem.rules.types for number in household_type.members.values()
    )
    if (
        (has_open_role or not problem.rules.types)
        and not asked_for
        and at_largest >= max(_MIN_PILE_UP, _PILE_UP_RATIO * one_smaller)
    ):
        finding = f"{plural(at_largest, 'household')} have the largest size, {largest}"
        if any(table.fitted and table.counts == "households" for table in problem.tables):
            yield (
                f"{finding}, as the person tables hold more people than the household tables suggest. Add a household "
                "type with private = false for those who live outside households, or set households.hold_open_size = "
                "true to leave them out, or raise households.max_size."
            )
        else:
            yield f"{finding}. To allow larger ones, raise households.max_size."


def _beyond_bounds(outcome: Outcome) -> Iterator[str]:
    """Warns of targets that cannot be met within the bounds on the sample's weights."""
    problem, sample = outcome.problem, outcome.problem.sample
    if sample is None or sample.lower is None or sample.upper is None or not abilities_of(problem).bounds_weights:
        return
    for table in (t for t in problem.tables if t.fitted and t.attributes.isdisjoint(problem.unsampled)):
        rows, wanted = household_incidence(sample, [table]), table.targets.sum(axis=0)
        ends = rows.amounts * np.array([sample.lower, np.minimum(sample.upper, 1e300)])[:, rows.rows]
        min_totals, max_totals = (
            np.bincount(rows.cells, amounts, table.size) for amounts in (ends.min(axis=0), ends.max(axis=0))
        )
        gaps = np.nan_to_num(np.maximum(min_totals - wanted, wanted - max_totals)) * (
            np.bincount(rows.cells, None, table.size) > 0
        )
        if gaps.max() >= 1:
            cell = int(gaps.argmax())
            too_few = wanted[cell] > max_totals[cell]
            limit = f"at most {figure(max_totals[cell])}" if too_few else f"no fewer than {figure(min_totals[cell])}"
            others = f" (and {plural((gaps >= 1).sum() - 1, 'other cell')} likewise)" * int((gaps >= 1).sum() > 1)
            yield (
                f"Table {table.name} asks for {figure(wanted[cell])} of {table.cell_names[cell]!r}, but the bounds on "
                f"the sample's weights allow {limit}{others}. "
                + ("Raise max_weight or max_factor." if too_few else "Lower min_weight or min_factor.")
            )


def untied_warnings(problem: Problem) -> list[str]:
    """Returns the warnings on attributes that seem to depend on the members or on age, though nothing says how.

    A method that copies households needs no such rule for the attributes that the sample has.
    """
    copies = problem.sample is not None and abilities_of(problem).needs_sample
    return [warning for name, warning in problem.untied.items() if not copies or name in problem.unsampled]


def _missed_housemate_shares(outcome: Outcome) -> Iterator[str]:
    """Warns of missed housemate shares. They apply to the whole region, so a run of only some zones is not checked."""
    problem = outcome.problem
    for row in outcome.housemates if len(outcome.zones) == len(problem.geography.zones) else ():
        added = not abilities_of(problem).copies_sample or row["attribute"] in problem.unsampled
        if (
            added
            and row["asked"] is not None
            and abs(row["alike"] - row["asked"]) > _ALIKE_TOLERANCE + 1 / row["pairs"]
        ):
            yield (
                f"{row['alike']:.0%} of the pairs of {row['between']} are alike in {row['attribute']}, where "
                f"{row['asked']:.0%} was asked for. The tables come first, and leave no room for that."
            )


def _broken_rules(outcome: Outcome) -> Iterator[str]:
    if abilities_of(outcome.problem).guarantees_rules:
        for rule, count in outcome.profile.breaches.items():
            if count:
                yield f"The rule on {rule} is broken in {plural(count, 'household')}. Look for a rule at odds with it."


def _unconverged(outcome: Outcome) -> Iterator[str]:
    totals, persons = outcome.profile.totals, implied_total(outcome.problem, "persons")
    if totals[JOINT_MISSES] > _MAX_JOINT_MISSED * totals[JOINT_TARGETS]:
        has_full_total = persons and len(outcome.zones) == len(outcome.problem.geography.zones)
        made = f", and it made {plural(totals['persons'], 'person')}" + (f" for {persons:,}" if has_full_total else "")
        missed = totals[JOINT_MISSES] / totals[JOINT_TARGETS]
        yield (
            f"IPU did not converge: its weights miss the joint tables by {missed:.0%}{made}. "
            "The sample cannot meet these tables in that way; reweight finds the closest fit."
        )


def _unaccompanied(outcome: Outcome) -> Iterator[str]:
    totals, sample = outcome.profile.totals, outcome.problem.sample
    has_households = sample is not None and "households" in sample.records.units
    if (
        has_households
        and abilities_of(outcome.problem).draws_members
        and totals[UNACCOMPANIED] > _MAX_UNACCOMPANIED * totals[CHILDREN]
    ):
        yield (
            f"{totals[UNACCOMPANIED]:,} children under 15 live with nobody older, as members are drawn one by one. "
            "Give adults and children a link each under [[sample.links]], or link the sample and use reweight."
        )


def _poorly_fitted_zones(
    outcome: Outcome,
    explained: np.ndarray,
    floor_lower_bound: np.ndarray,
    find_floors: FloorFinder,
    is_synthesised: bool,
) -> Iterator[str]:
    """Warns of zones whose error is far above their floor.

    By zone, `explained` is error that has a known cause outside the floor, and `floor_lower_bound` is at most the
    floor.
    """
    errors, totals, rounding = outcome.zone_errors, np.zeros(len(outcome.zones)), np.zeros(len(outcome.zones))
    for table in _zone_tables(outcome):
        targets = outcome.beside(table)[1]
        totals += outcome.by_area(table).target
        rounding += (np.floor(targets) < targets).sum(axis=1) * (not outcome.problem.settings.weights_only)
    allowed = _ALLOWED_SHARE * totals + _ALLOWED_MISSES + rounding + _FLOOR_FACTOR * explained
    error_ratio = errors / (allowed + _FLOOR_FACTOR * floor_lower_bound)
    suspects = np.sort(np.argsort(-error_ratio, kind="stable")[: min((error_ratio > 1).sum(), _MAX_ZONES_EXAMINED)])
    if not len(suspects):
        return
    floors = find_floors(suspects)
    excess = errors[suspects] - allowed[suspects] - _FLOOR_FACTOR * floors
    if (poor_count := int((excess > 0).sum())) == 0:
        return
    geography, worst = outcome.problem.geography, int(excess.argmax())
    more = "at least " * int((error_ratio > 1).sum() > len(suspects))
    others = f", and {more}{plural(poor_count - 1, 'other zone')} likewise" * (poor_count > 1)
    yield (
        f"The tables of {geography.name(geography.smallest, outcome.zones[suspects[worst]])} are missed by "
        f"{figure(errors[suspects[worst]])}, where {figure(floors[worst])} could be reached{others}. "
        + (_advice(outcome) if is_synthesised else "")
    ).strip()


def _advice(outcome: Outcome) -> str:
    """Returns a sentence on what may improve a poor fit."""
    problem = outcome.problem
    abilities, sample = abilities_of(problem), problem.sample
    if abilities.better_fitting_alternative:
        return (
            f"{problem.settings.method} is run as published; {abilities.better_fitting_alternative} fits more closely."
        )
    causes = {
        "the bounds on the sample's weights": abilities.bounds_weights
        and sample is not None
        and sample.upper is not None,
        "tables that weigh more than others": len({table.cost.price for table in outcome.scored_tables}) > 1,
        "tables of higher levels or of sums": bool(problem.upper_tables or problem.crossing_tables)
        or any(t.sum_of for t in problem.zone_tables),
        "the parents' age rule": abilities.builds_from_rules and problem.rules.parents is not None,
        "the limits on household size": abilities.builds_from_rules,
    }
    named = [cause for cause, applies in causes.items() if applies]
    if outcome.profile.events[UNFINISHED] or problem.settings.effort < 1 or not named:
        return "A higher --effort may bring it closer."
    return f"More effort is unlikely to help. Look at {', or '.join(named)}."
