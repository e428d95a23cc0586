"""Swaps labels between persons in the same cells, to meet the rules and tendencies of housemates.

Such swaps leave the fit of those cells unchanged, and also fit tables of households by counts of members. The search is
a Metropolis sampler. Between rounds, the affinity (a log weight) of each pair of labels is adjusted towards its target
count.
"""

import math
from typing import NamedTuple

import numpy as np

from popsmith.fitting.compiled import inner, short_loop_kernel, tight_step
from popsmith.fitting.draws import allowance_of, below, pick
from popsmith.methods.attributes.counters import MemberCounts
from popsmith.methods.attributes.drawing import Units, add_to_cells, misses_of
from popsmith.methods.attributes.raking import Cells, Groups

_ROUNDS, _STEERED_ROUNDS, _ENFORCED_ROUNDS = 36, 6, 10
"""Each round tries half of the persons. In the last `_STEERED_ROUNDS`, the number of alike pairs is steered to its
exact target. In the last `_ENFORCED_ROUNDS`, rules outweigh tables."""

_LEARNING_RATE, _MAX_AFFINITY = 0.3, 7.0
"""The share of the log shortfall of pairs that is added to their affinity each round. More would overshoot."""

_MEAN_SAMPLING_ERROR, _MIN_ROUNDS = 0.8, 12
"""The mean absolute sampling error of a count, in multiples of its square root. Pair counts that near their targets
need no more rounds. There is a minimum of rounds because, with few pairs, even independent labels would be that
near."""

_STEERING_WEIGHT = 3.0
_FIRST_MISS_WEIGHT, _LAST_MISS_WEIGHT = 5.0, 25.0
"""The weight of a miss of one, relative to the log probabilities, in the first round and in the last."""

_RULE_PRICE, _ENFORCED_RULE_PRICE = 0.7, 1e7
_PROBES = 6
"""How many persons are tried in the search for a swap partner who has a housemate's label."""


class PairGraph(NamedTuple):
    """The pairs of housemates as adjacency lists, with the targets of each relation.

    For each entry e from `starts[p]` up to `starts[p + 1]`, person p is paired with `others[e]` in `relations[e]`, and
    `persons[e]` is p. Every pair is listed from both ends, and `mirror` gives a relation as seen from the other end.

    `target_pairs` (negative if any number will do) and `forbidden` (pairs that break a rule) are indexed by relation
    and the two labels. `target_alike` is each relation's number of pairs that must have the same label, or NaN.
    """

    starts: np.ndarray
    persons: np.ndarray
    others: np.ndarray
    relations: np.ndarray
    mirror: np.ndarray
    target_pairs: np.ndarray
    forbidden: np.ndarray
    target_alike: np.ndarray


class _State(NamedTuple):
    """The search's running totals.

    `alike_surplus` is each relation's alike pairs less its target. `member_numbers` is indexed by household and counted
    attribute. `weights` holds the current steering weight, the weight of a miss, and the price of breaking a rule.
    """

    affinity: np.ndarray
    alike_surplus: np.ndarray
    member_numbers: np.ndarray
    household_misses: np.ndarray
    misses: np.ndarray
    weights: np.ndarray


@tight_step
def _lost_affinity(graph: PairGraph, state: _State, labels: np.ndarray, person: int, new: int) -> float:
    """Returns the affinity that the person's pairs would lose if the person took the label `new`."""
    lost, old = 0.0, labels[person]
    for entry in range(graph.starts[person], graph.starts[person + 1]):
        relation, label = graph.relations[entry], labels[graph.others[entry]]
        lost += state.affinity[relation, old, label] - state.affinity[relation, new, label]
    return lost


@tight_step
def _household_label(member_counts: MemberCounts, member_numbers: np.ndarray, household: int) -> int:
    """Returns the joint label that encodes the household's counts of members."""
    label = 0
    for counted in range(len(member_counts.caps)):
        label += min(member_numbers[household, counted], member_counts.caps[counted]) * member_counts.strides[counted]
    return label


@tight_step
def _relabel(
    graph: PairGraph, member_counts: MemberCounts, state: _State, labels: np.ndarray, person: int, new: int
) -> tuple[float, float]:
    """Relabels the person. Returns the change in cost for tendencies, and that for rules and tables of households."""
    old, blank, soft_cost, hard_cost = labels[person], state.affinity.shape[1] - 1, 0.0, 0.0
    labels[person] = new
    for entry in range(graph.starts[person], graph.starts[person + 1]):
        relation, label = graph.relations[entry], labels[graph.others[entry]]
        soft_cost += state.affinity[relation, old, label] - state.affinity[relation, new, label]
        hard_cost += state.weights[2] * (graph.forbidden[relation, new, label] - graph.forbidden[relation, old, label])
        change = int(new == label) - int(old == label)
        if change != 0 and label != blank:
            before = state.alike_surplus[relation]
            state.alike_surplus[relation] += change
            state.alike_surplus[graph.mirror[relation]] += change
            soft_cost += (
                0.0 if math.isnan(before) else state.weights[0] * (abs(state.alike_surplus[relation]) - abs(before))
            )
    household = member_counts.household_of[person]
    for counted in range(len(member_counts.caps) if household >= 0 else 0):
        row = member_counts.rows[counted, person]
        change = member_counts.counts[row, new] - member_counts.counts[row, old]
        if change != 0:
            for sign in (-1.0, 1.0):
                label = _household_label(member_counts, state.member_numbers, household)
                hard_cost += add_to_cells(
                    member_counts.groups, member_counts.cells, state.household_misses, household, label, sign, True
                )
                state.member_numbers[household, counted] += change * (sign < 0)
    return soft_cost, hard_cost


@tight_step
def _count_pairs(graph: PairGraph, labels: np.ndarray, pairs: np.ndarray) -> None:
    for entry in range(len(graph.others)):
        pairs[graph.relations[entry], labels[graph.persons[entry]], labels[graph.others[entry]]] += 1


@inner
def _update_affinities(graph: PairGraph, state: _State, labels: np.ndarray) -> bool:
    """Raises the affinity of the pairs of labels that are below their targets, and lowers that of the others.

    Returns whether each relation's pair counts were already within sampling error of their targets.
    """
    pairs, label_count = np.zeros(state.affinity.shape, np.int64), state.affinity.shape[1] - 1
    _count_pairs(graph, labels, pairs)
    converged = True
    for relation in range(len(pairs)):
        alike_count = total = excess_error = 0.0
        for one in range(label_count):
            alike_count += pairs[relation, one, one]
            for other in range(label_count):
                total += pairs[relation, one, other]
        goal, diagonal_shift = graph.target_alike[relation], 0.0
        state.alike_surplus[relation] = alike_count - goal
        if not math.isnan(goal):
            diagonal_shift = math.log(
                (goal + 1) / (alike_count + 1) * (total - alike_count + 1) / (max(total - goal, 0.0) + 1)
            )
        for one in range(label_count):
            for other in range(label_count if graph.target_pairs[relation, 0, 0] >= 0 else 0):
                target_pairs, found = graph.target_pairs[relation, one, other], pairs[relation, one, other]
                excess_error += abs(found - target_pairs) - _MEAN_SAMPLING_ERROR * math.sqrt(target_pairs)
                log_shortfall = math.log((target_pairs + 1) / (found + 1))
                affinity = state.affinity[relation, one, other] + _LEARNING_RATE * (
                    log_shortfall + diagonal_shift * (one == other)
                )
                state.affinity[relation, one, other] = min(max(affinity, -_MAX_AFFINITY), _MAX_AFFINITY)
        converged &= excess_error <= 0
    return converged


@tight_step
def _random_housemate_label(graph: PairGraph, labels: np.ndarray, person: int, rng: np.ndarray) -> int:
    """Returns the label of a random housemate, or the person's label if there is no housemate."""
    first, end = graph.starts[person], graph.starts[person + 1]
    return labels[graph.others[first + below(rng, end - first)] if end > first else person]


@tight_step
def _swap_round(
    groups: Groups,
    cells: Cells,
    units: Units,
    peer_ranges: np.ndarray,
    graph: PairGraph,
    member_counts: MemberCounts,
    state: _State,
    visit_order: np.ndarray,
    single_changes: bool,
    rng: np.ndarray,
) -> None:
    """Proposes one move for each person in `visit_order`, and undoes it unless it is accepted.

    A move is a swap or, if `single_changes` is set, sometimes a change of that person's label alone.
    """
    labels, probabilities = units.labels, groups.probabilities
    for person in visit_order:
        if not single_changes and graph.starts[person] == graph.starts[person + 1]:
            continue
        group, old, sought = units.group[person], labels[person], _random_housemate_label(graph, labels, person, rng)
        other = person
        for _ in range(_PROBES if sought != old else 1):
            other = peer_ranges[person, 0] + below(rng, peer_ranges[person, 1] - peer_ranges[person, 0])
            if labels[other] == sought:
                break
        new, other_group, alone = labels[other], units.group[other], single_changes and below(rng, 3) == 0
        if alone:
            new = sought if sought != old else pick(rng, probabilities[group])
        if new == old:
            continue
        odds = float(probabilities[group, new]) / (probabilities[group, old] + 1e-300)
        odds *= 1.0 if alone else float(probabilities[other_group, old]) / (probabilities[other_group, new] + 1e-300)
        if odds == 0:
            continue
        soft_cost = hard_cost = table_cost = 0.0
        allowance = math.log(odds) + allowance_of(rng, 1.0)
        # Where only affinities count, most swaps can be rejected without being made.
        if not single_changes and state.weights[0] == 0:
            lost = _lost_affinity(graph, state, labels, person, new) + _lost_affinity(graph, state, labels, other, old)
            if lost >= allowance:
                continue
        for undo in range(2):
            for side in range(1 if alone else 2):
                costs = _relabel(
                    graph, member_counts, state, labels, other if side else person, new if side == undo else old
                )
                soft_cost, hard_cost = soft_cost + costs[0], hard_cost + costs[1]
            for side in range(2 if alone else 0):
                table_cost += add_to_cells(
                    groups, cells, state.misses, group, old if side == undo else new, 2.0 * side - 1, True
                )
            # A single change must fix something, or move a household's miss on to the next count of members.
            passes_miss_on = len(member_counts.caps) > 0 and abs(table_cost) < 1e-9
            useless = alone and (
                (min(hard_cost, table_cost) > -1e-9 and not passes_miss_on) or hard_cost + table_cost > 1e-9
            )
            if not useless and soft_cost + state.weights[1] * (hard_cost + table_cost) < allowance:
                break


@short_loop_kernel
def swap(
    groups: Groups,
    cells: Cells,
    units: Units,
    peer_ranges: np.ndarray,
    graph: PairGraph,
    member_counts: MemberCounts,
    visit_order: np.ndarray,
    rules_hold: bool,
    rng: np.ndarray,
) -> None:
    """Runs the rounds of swaps, changing `units.labels` in place.

    `peer_ranges` gives, for each person, the start and end of the range of persons in the same cells. If `rules_hold`
    at the start, the rules are enforced from the first round.
    """
    households = len(member_counts.groups.sizes)
    member_numbers = np.zeros((households, len(member_counts.caps)), np.int64)
    for counted in range(len(member_counts.caps)):
        for person in range(len(units.labels)):
            if member_counts.household_of[person] >= 0:
                row = member_counts.rows[counted, person]
                member_numbers[member_counts.household_of[person], counted] += member_counts.counts[
                    row, units.labels[person]
                ]
    household_units = Units(np.zeros(households, np.int64), units.stream, np.zeros(households, np.int64))
    for household in range(households):
        household_units.group[household], household_units.labels[household] = (
            household,
            _household_label(member_counts, member_numbers, household),
        )
    misses = misses_of(member_counts.groups, member_counts.cells, household_units), misses_of(groups, cells, units)
    state = _State(
        np.zeros(graph.target_pairs.shape),
        np.zeros(len(graph.target_alike)),
        member_numbers,
        misses[0],
        misses[1],
        np.zeros(3),
    )
    has_rules = False
    for is_forbidden in graph.forbidden.flat:
        has_rules |= is_forbidden > 0
    # Rules and tables of households must be met, which takes longer than coming near a tendency.
    single_changes = has_rules or len(member_numbers) > 0
    repeats = 4 if single_changes else 1
    round_index, steered = 0, False
    for number in graph.target_alike:
        steered |= not math.isnan(number)
    while round_index < _ROUNDS:
        if _update_affinities(graph, state, units.labels) and round_index >= _MIN_ROUNDS and not single_changes:
            if not steered:
                return
            round_index = max(round_index, _ROUNDS - _STEERED_ROUNDS + (round_index & 1))
        state.weights[0] = _STEERING_WEIGHT * (round_index >= _ROUNDS - _STEERED_ROUNDS)
        state.weights[1] = _FIRST_MISS_WEIGHT + (_LAST_MISS_WEIGHT - _FIRST_MISS_WEIGHT) * round_index / _ROUNDS
        state.weights[2] = (
            _ENFORCED_RULE_PRICE if rules_hold or round_index >= _ROUNDS - _ENFORCED_ROUNDS else _RULE_PRICE
        )
        half = visit_order[len(visit_order) // 2 :] if round_index & 1 else visit_order[: len(visit_order) // 2]
        for _ in range(repeats):
            _swap_round(groups, cells, units, peer_ranges, graph, member_counts, state, half, single_changes, rng)
        round_index += 1
