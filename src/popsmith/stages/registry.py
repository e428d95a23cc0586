"""The stages, in the order in which they run."""

from popsmith.model.problem import Problem
from popsmith.stages.attributes import Attributes
from popsmith.stages.coresidence import Coresidence
from popsmith.stages.crossing import CrossingAreas
from popsmith.stages.homes.stage import Homes
from popsmith.stages.places.former import FormerPlaces
from popsmith.stages.places.stage import Places
from popsmith.stages.stage import Stage, Update
from popsmith.stages.values.stage import Values
from popsmith.stages.values.zone_bands import ZoneBands

STAGES: tuple[type[Stage], ...] = (
    CrossingAreas,
    Attributes,
    ZoneBands,
    Values,
    Coresidence,
    Homes,
    FormerPlaces,
    Places,
)

SECTIONS = {stage.name: stage.section for stage in STAGES if stage.section}


def stages_of(problem: Problem, update: Update | None = None) -> list[Stage]:
    """Creates the stages that apply to the problem. A weights-only run makes no population, so it has none."""
    created = () if problem.settings.weights_only else (stage.create(problem, update) for stage in STAGES)
    return [stage for stage in created if stage is not None]
