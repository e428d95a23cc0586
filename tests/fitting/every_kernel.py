"""Makes small populations that between them call every kernel. Writes them to a folder.

With an empty NUMBA_CACHE_DIR, it then prints any kernel, or part of one, that was never compiled.

python tests/fitting/every_kernel.py FOLDER [NUMBA_VERSION]
"""

import importlib
import pkgutil
import sys
from pathlib import Path

import numba
import numpy as np
import polars as pl

sys.path[:0] = [str(Path(__file__).parents[1]), str(Path(__file__).parents[1] / "combinations")]

from invented import invent, write_project  # noqa: E402
from village import METHODS, Village  # noqa: E402

import popsmith  # noqa: E402

FEATURES = ["universe", "added attribute", "always", "two any", "relations"]


def wild_village():
    """Its tables contradict each other, and some zones are nearly empty."""
    rng = np.random.default_rng(0)

    def change(_, rows):
        if "count" not in rows.columns:
            return rows
        scales = {code: rng.choice([0.03, 0.3, 1]) for code in rows["zone"].unique().sort()}
        scale = rows["zone"].replace_strict(scales, return_dtype=pl.Float64).to_numpy()
        return rows.with_columns(count=rng.poisson(rows["count"].to_numpy() * scale))

    return Village(households=100).problem(change)


def many_features(folder, method):
    rng, districts = np.random.default_rng(0), {"1": "North", "2": "North"}
    truth = invent(rng, np.repeat(list(districts), 40), FEATURES)
    sample = invent(rng, ["1"] * 150, FEATURES) if method != "assemble" else None
    project = write_project(folder / f"{method} project", method, FEATURES, truth, districts, None, sample)
    roles = project / "relations.csv"
    pl.read_csv(roles).group_by("role").agg(pl.col("count").sum()).sort("role").write_csv(roles)  # for the region
    return popsmith.load(project)


def write_populations(folder):
    problems = {f"wild {method}": (wild_village(), method) for method in METHODS}
    problems |= {method: (many_features(folder, method), method) for method in ("assemble", "reweight", "recombine")}
    for name, (problem, method) in problems.items():
        result = popsmith.synthesize(problem, 1, method=method, workers=1)
        result.households.write_csv(folder / f"{name} households.csv")
        result.persons.write_csv(folder / f"{name} persons.csv")
    updated = popsmith.update(wild_village(), popsmith.synthesize(Village(households=100).problem()), workers=1)
    updated.persons.write_csv(folder / "updated persons.csv")


def unused_kernels():
    for found in pkgutil.walk_packages(popsmith.__path__, "popsmith."):
        for name, value in vars(importlib.import_module(found.name)).items():
            if numba.extending.is_jitted(value) and value.__module__ == found.name and not value.signatures:
                yield f"{found.name}.{name}"


if __name__ == "__main__":
    out = Path(sys.argv[1])
    out.mkdir()
    numba.__version__ = sys.argv[2] if len(sys.argv) > 2 else numba.__version__
    write_populations(out)
    print(*unused_kernels(), sep="\n", end="")
