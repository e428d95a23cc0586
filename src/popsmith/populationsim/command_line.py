"""PopulationSim's -m, which `popsmith run` takes too."""

from pathlib import Path


def without_process_count(arguments: list[str]) -> list[str]:
    """Drops the number that may follow -m, which popsmith has no use for."""
    count_positions = {index + 1 for index, word in enumerate(arguments) if word in ("-m", "--multiprocess")}
    return [word for index, word in enumerate(arguments) if not (index in count_positions and word.isdigit())]


def multiprocess_configs(project: Path, configs: list[Path] | None) -> list[Path] | None:
    """With -m, the folder configs_mp is read before the others."""
    if not (mp_folder := project / "configs_mp").is_dir():
        return configs
    return [mp_folder.absolute(), *(configs or [mp_folder.with_name("configs").absolute()])]
