"""Reads settings.yaml with the files that it inherits from, and notes every setting that popsmith ignores."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from popsmith.model.errors import InputError, listed, nearest
from popsmith.model.settings import Limits
from popsmith.read.files.finding import Files
from popsmith.read.spec import validated

_SOLVER_KEYS = {
    "SUB_BALANCE_WITH_FLOAT_SEED_WEIGHTS",
    "INTEGERIZE_WITH_BACKSTOPPED_CONTROLS",
    "USE_SIMUL_INTEGERIZER",
    "USE_CVXPY",
    "INTEGIZER_TIMEOUT",
    "USE_NUMBA",
    "NUMBA_PRECISION",
    "MAX_BALANCE_ITERATIONS_SEQUENTIAL",
    "MAX_BALANCE_ITERATIONS_SIMULTANEOUS",
}
_HARMLESS_KEYS = {
    *("data_dir", "trace_geography", "multiprocess", "num_processes", "multiprocess_steps", "slice_geography"),
    *("checkpoints", "cleanup_pipeline_after_run", "total_per_control", "INTEGERIZER_TIMEOUT", "inherit_settings"),
    *("repop", "repop_input_table_list"),
}
_STEPS = {
    *("input_pre_processor", "setup_data_structures", "initial_seed_balancing", "meta_control_factoring"),
    *("final_seed_balancing", "integerize_final_seed_weights", "sub_balancing", "expand_households", "summarize"),
    *("write_tables", "write_synthetic_population", "write_data_dictionary"),
    *("repop_setup_data_structures", "repop_balancing"),
}


class _Lenient(BaseModel):
    model_config = ConfigDict(extra="allow", coerce_numbers_to_str=True, defer_build=True)


class InputTable(_Lenient):
    tablename: str
    filename: str | None = None
    dtypes: dict[str, str] | None = None
    drop_columns: list[str] | None = None
    column_map: dict[str, str] | None = None
    rename_columns: dict[str, str] | None = None
    recode_columns: Any = None
    index_col: str | None = None
    keep_columns: list[str] | None = None


def _table_name(entry: Any) -> Any:
    return entry.get("tablename") if isinstance(entry, dict) else entry


class OutputTables(_Lenient):
    action: str = Field(default="include", pattern="^(include|skip)$")
    tables: list[Annotated[str, BeforeValidator(_table_name)]] | None = None
    prefix: str = "final_"


class OutputFile(_Lenient):
    filename: str | None = None
    columns: list[str] | None = None


class SyntheticPopulation(_Lenient):
    household_id: str = "HH_ID"
    households: OutputFile = Field(default_factory=OutputFile)
    persons: OutputFile = Field(default_factory=OutputFile)


class RunList(_Lenient):
    steps: list[str] = []
    resume_after: str | None = None


class ProjectSettings(_Lenient):
    geographies: list[str] = Field(min_length=1)
    seed_geography: str
    household_id_col: str
    household_weight_col: str
    total_hh_control: str
    input_table_list: list[InputTable]
    control_file_name: str = "controls.csv"
    repop_control_file_name: str = "repop_controls.csv"
    max_expansion_factor: float | None = Field(default=None, ge=0)
    min_expansion_factor: float | None = Field(default=None, ge=0)
    absolute_upper_bound: float | None = Field(default=None, ge=0)
    absolute_lower_bound: float | None = Field(default=None, ge=0)
    USE_HARD_CONSTRAINTS: bool = False
    GROUP_BY_INCIDENCE_SIGNATURE: bool | None = False
    NO_INTEGERIZATION_EVER: bool = False
    rng_base_seed: int | None = Field(default=0, ge=0)
    models: list[str] | None = None
    run_list: RunList | None = None
    resume_after: str | None = None
    output_tables: OutputTables | None = None
    output_synthetic_population: SyntheticPopulation | None = None
    popsmith_keep_empty: bool = False
    popsmith_limits: Limits = Field(default_factory=Limits)

    @property
    def entries(self) -> list[str]:
        return self.models or (self.run_list.steps if self.run_list else [])

    def runs(self, step: str) -> bool:
        """A project that lists no steps is taken to want them all."""
        return not self.entries or any(_step_name(entry) == step for entry in self.entries)

    @property
    def repop(self) -> Literal["append", "replace"] | None:
        arguments = [word for entry in self.entries for word in re.split(r"[.;_\s]+", entry.replace("=false", "?"))]
        return (
            None if "repop" not in arguments else "replace" if {"replace", "replace=true"} & {*arguments} else "append"
        )

    @property
    def controls_file(self) -> str:
        return self.repop_control_file_name if self.repop else self.control_file_name

    @property
    def weights_only(self) -> bool:
        return not self.repop and (self.NO_INTEGERIZATION_EVER or not self.runs("integerize_final_seed_weights"))


def _step_name(entry: str) -> str:
    return entry.split(".")[0].strip().lstrip("_")


def _read_yaml(folder: Path, name: str, files: Files) -> dict[str, Any]:
    folder_files = Files([folder], paths=files.paths)
    try:
        content = (
            yaml.load(
                folder_files.decoded(name, folder_files.bytes_of(name)), getattr(yaml, "CSafeLoader", yaml.SafeLoader)
            )
            or {}
        )
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{folder / name}: it is not valid YAML: {' '.join(str(error).split())}. Fix it.") from None
    if not isinstance(content, dict):
        raise InputError(f"{folder / name}: it must hold settings as 'key: value' lines. Fix it.")
    files.hashes[f"{folder.name}/{name}"] = folder_files.hashes[name]
    return {str(key): value for key, value in content.items()}


def _read_with_inheritance(name: str, folders: list[Path], files: Files, seen: tuple[Path, ...] = ()) -> dict[str, Any]:
    folders_with_file = [folder for folder in folders if (folder / name).is_file() and folder / name not in seen]
    if not folders_with_file:
        where = " or ".join(map(str, folders))
        raise InputError(
            f"{name}: there is no {'further ' if seen else ''}such file in {where}. Name its folder with -c."
        )
    content, seen = _read_yaml(folders_with_file[0], name, files), (*seen, folders_with_file[0] / name)
    if "include_settings" in content:
        if len(content) > 1:
            raise InputError(f"{seen[-1]}: include_settings cannot stand beside other keys. Use inherit_settings.")
        return _read_with_inheritance(str(content["include_settings"]), folders, files, seen)
    parent = content.get("inherit_settings")
    if isinstance(parent, str):
        return _read_with_inheritance(parent, folders, files, seen) | content
    return (
        _read_with_inheritance(name, folders, files, seen) | content
        if parent and len(folders_with_file) > 1
        else content
    )


def read_settings(name: str, configs: Files) -> ProjectSettings:
    content = _read_with_inheritance(name, configs.folders, configs)
    if table_list := re.search(
        r"input_pre_processor[^']*table_list\s*=\s*(\w+)", str([content.get("models"), content.get("run_list")])
    ):
        content["input_table_list"] = content.pop(table_list[1], None)
    settings = validated(ProjectSettings, content, name)
    if settings.models and settings.run_list:
        raise InputError(f"{name}: it has both 'models' and 'run_list'. Keep one.")
    if unknown := [entry for entry in settings.entries if _step_name(entry) not in _STEPS]:
        raise InputError(f"{name}: the step {listed(unknown)} is not PopulationSim's own and cannot be run. Remove it.")
    if len(levels := list(dict.fromkeys(settings.geographies))) < len(settings.geographies):
        configs.notes.append(f"{name}: geographies names a level more than once, and was read as {listed(levels)}.")
        settings.geographies = levels
    if settings.seed_geography not in settings.geographies:
        raise InputError(f"{name}: seed_geography {settings.seed_geography!r} is not among the geographies. Fix it.")
    configs.notes += _notes_on_ignored_settings(name, settings)
    return settings


def _notes_on_ignored_settings(name: str, settings: ProjectSettings) -> list[str]:
    notes, extra = [], set(settings.model_extra or ())
    if solver := sorted(extra & _SOLVER_KEYS):
        notes.append(f"{name}: {', '.join(solver)} steer PopulationSim's own solver, and have no effect here.")
    for key in sorted(extra - _SOLVER_KEYS - _HARMLESS_KEYS):
        match = nearest(key, ProjectSettings.model_fields, 0.8)
        notes.append(
            f"{name}: {key} is not a setting that popsmith follows." + (f" Did you mean {match}?" if match else "")
        )
    if settings.repop:
        return notes
    if settings.resume_after or (settings.run_list and settings.run_list.resume_after):
        notes.append(f"{name}: resume_after is not followed; the whole project is run.")
    below = settings.geographies[settings.geographies.index(settings.seed_geography) + 1 :]
    balanced = "".join(
        entry.replace(" ", "") + ";" for entry in settings.entries if _step_name(entry) == "sub_balancing"
    )
    if settings.entries and (skipped := [level for level in below if f"geography={level};" not in balanced]):
        notes.append(f"{name}: no step balances {listed(skipped)}, but popsmith fits every level at once.")
    if settings.entries and settings.runs("write_data_dictionary"):
        notes.append(f"{name}: write_data_dictionary writes nothing here; run.json records the run.")
    return notes
