"""`export`, which writes a population in the format that a model reads."""

from pathlib import Path
from typing import Any

from popsmith.api.loading import PathLike
from popsmith.api.result import Result, frames_by_unit
from popsmith.exporters.registry import EXPORTERS
from popsmith.exporters.source import Options, Source, checked, source_in
from popsmith.model.errors import InputError, suggest
from popsmith.read.files.grid import as_polars
from popsmith.read.samples.population import stored_paths
from popsmith.write.folder import MANIFEST, refuse_overwriting, refuse_replacing_a_run, refuse_replacing_inputs, staged
from popsmith.write.record import new_record, write_record


def export(
    population: Any,
    to: str,
    out: PathLike,
    *,
    crs: str | None = None,
    from_crs: str | None = None,
    zone: str | None = None,
) -> list[str]:
    """Writes a population for "matsim" or "activitysim", or as "geoparquet", and returns what it had to assume.

    `population` is anything that `evaluate` takes. `crs` is the coordinate system to write, and `from_crs` that of
    the homes, where their run does not record it. `zone` is the column of ActivitySim's zones.
    """
    if to not in EXPORTERS:
        raise InputError(f"There is no export to {to!r}. {suggest(to, EXPORTERS)}")
    refuse_replacing_a_run(Path(out))
    refuse_overwriting(Path(out), [*EXPORTERS[to].files, MANIFEST])
    inputs = stored_paths(Path(population)) if frames_by_unit(population) is None else set()
    refuse_replacing_inputs(Path(out), inputs)
    source = checked(_source(population))
    source.crs = from_crs or source.crs
    with staged(Path(out), inputs) as staging:
        EXPORTERS[to].write(source, staging.result, Options(crs, zone))
        write_record(staging, new_record("export") | {"to": to, "crs": crs or source.crs, "adjustments": source.notes})
    return source.notes


def _source(population: Any) -> Source:
    if (frames := frames_by_unit(population)) is None:
        return source_in(Path(population))
    record = population.record if isinstance(population, Result) else {}
    rows = {unit: as_polars(frame, unit).lazy() for unit, frame in frames.items()}
    return Source(
        "The population", rows["households"], rows.get("persons"), record.get("levels", []), record.get("crs")
    )
