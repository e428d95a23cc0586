"""PopulationSim's -m, which `popsmith run` takes too."""

from pathlib import Path


def without_process_count(arguments: list[str]) -> list[str]:
    """-m may be followed by a number, which popsmith has no use for."""
    counts = {at + 1 for at, word in enumerate(arguments) if word in ("-m", "--multiprocess")}
    return [word for at, word in enumerate(arguments) if not (at in counts and word.isdigit())]


def multiprocess_configs(project: Path, configs: list[Path] | None) -> list[Path] | None:
    """With -m, the folder configs_mp is read before the others."""
    if not (first := project / "configs_mp").is_dir():
        return configs
    return [first.absolute(), *(configs or [first.with_name("configs").absolute()])]
