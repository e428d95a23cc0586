"""PopulationSim's projects, under both programs."""

import shutil
from pathlib import Path

from harness import Bench, median, print_table, spread, timed

PROJECTS = {
    "calm": ({"TAZ": 0.003, "TRACT": 0.002, "REGION": 0.0004}, 1500),
    "arizona": (0.01, 750),
    "udst": (0.016, 320),
}
"""The greatest error, by level or at every level, and the least effective sample size."""

TIMES_FASTER = {"calm": 15, "arizona": 8}


def _writable_copy(bench: Bench, name: str) -> Path:
    project = bench.scratch / name
    shutil.rmtree(project, ignore_errors=True)
    for folder in ("configs", "data", "output"):
        (project / folder).mkdir(parents=True)
        for path in (bench.data / "populationsim" / name).glob(f"{folder}/*"):
            shutil.copyfile(path, project / folder / path.name)
    if name == "calm":
        # Fewer than its default of 10,000, which is PopulationSim's quicker way through this project.
        with (project / "configs" / "settings.yaml").open("a") as settings:
            settings.write("\nMAX_BALANCE_ITERATIONS_SIMULTANEOUS: 500\n")
    return project


def populationsim(bench: Bench) -> None:
    rows = []
    for name, (most, least) in PROJECTS.items():
        project = _writable_copy(bench, name)
        command = bench.peers / "populationsim", "-c", "configs", "-d", "data", "-o", "output"
        turns = [(timed(*command, cwd=project), bench.run(project, repeats=3)) for _ in range(3)]
        theirs, ours = zip(*turns, strict=True)
        for program, runs, out in (("PopulationSim 0.10", theirs, project / "output"), ("popsmith", ours, bench.out)):
            scored = bench.score("score_controls.py", project, out)
            errors = {level: own["error"] for level, own in scored["levels"].items()}
            shown = ", ".join(f"{level} {error:.3%}" for level, error in errors.items())
            rows.append(
                [name, program, spread(runs), median(runs).cells[1], shown, f"{scored['effective_sample_size']:,}"]
            )
        fits = all(error <= (most[level] if isinstance(most, dict) else most) for level, error in errors.items())
        bench.require(f"the fit of {name}", fits and scored["effective_sample_size"] >= least)
        if times := TIMES_FASTER.get(name):
            run = median(ours)
            bench.require(f"{name} {times} times faster", median(theirs).seconds >= times * run.seconds)
            bench.require(f"{name} in 6 s and 600 MB", run.seconds <= 6 and run.megabytes <= 600)
    print_table(["project", "program", "s", "MB", "error", "effective sample size"], rows)
    run = bench.run(bench.data / "populationsim" / "survey-weighting")
    tables = [table for table in bench.summary()["tables"] if table["table"] != "num_hh"]
    error = sum(table["absolute_error"] for table in tables) / sum(table["target"] for table in tables)
    print(f"survey-weighting: {run.seconds:.1f} s, error {error:.2%}.\n")
    bench.require("survey weights within 0.28%", error < 0.0028)
