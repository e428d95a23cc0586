"""Recognising PopulationSim's project and output folders."""

from pathlib import Path

from popsmith.model.errors import InputError
from popsmith.write.folder import BASE, manifest_of


def is_project(folder: Path) -> bool:
    return (folder / "configs").is_dir()


def base_in(out: Path) -> Path:
    """Returns the folder of the base run that a repop into `out` adds to.

    A repop that replaced its base has kept a copy, so that running it again adds to the same households.
    """
    return out / BASE if manifest_of(out).get("command") == "update" and manifest_of(out / BASE) else out


def refuse_pipeline(folder: Path) -> None:
    """Raises an error if a population's folder, which has no file of households, holds PopulationSim's pipeline.h5."""
    if (folder / "pipeline.h5").exists():
        raise InputError(
            f"{folder}: it holds PopulationSim's pipeline.h5, which popsmith cannot read. Run the base project with "
            "popsmith first, into this folder, or name the folder of such a run with --base."
        )
