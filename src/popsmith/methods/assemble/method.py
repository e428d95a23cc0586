"""The `assemble` method: households built from the rules, and then their attributes."""

from dataclasses import replace

from popsmith.methods.assemble.households import Assembler
from popsmith.methods.attributes.counters import through_members
from popsmith.methods.attributes.staged import Staged
from popsmith.methods.common.base import Job, refuse_tables
from popsmith.methods.common.projection import narrowed, shaping_attributes, without_repeats
from popsmith.methods.common.space import refuse_sample_columns
from popsmith.methods.common.whole import with_whole_targets

_NO_RULES = (
    "The project has no household rules, so persons are grouped without regard to kinship. "
    'For ordinary families, set households.preset = "ordinary".'
)


def assemble(job: Job) -> Staged:
    refuse_tables(job.problem, "assemble")
    refuse_sample_columns(job.problem)
    problem = with_whole_targets(through_members(job.problem))
    first = Assembler(replace(job, problem=without_repeats(narrowed(problem, shaping_attributes(problem)))))
    added = problem.attributes.keys() - problem.structural
    return Staged(replace(job, problem=problem), first, added, [] if problem.rules.types else [_NO_RULES])
