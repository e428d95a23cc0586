"""Runs the benchmarks, prints their tables, and exits with 1 if a target is missed."""

import argparse
import sys
import tempfile
from pathlib import Path

import agency
import census
import countries
import drafts
import exports
import fitting
import forecasts
import peers
import people
import places
import pritchard_table
import recovery
import regression
import scale
import search
import startup
import switching
import uses
from harness import EXAMPLES, HERE, TRUTHS, Bench, stolen_seconds

BENCHMARKS = {
    "nsw": census.nsw,
    "effort": census.effort,
    "examples": census.examples,
    "zone-size": census.zone_size,
    "scale": scale.scale,
    "cluster": scale.cluster,
    "nation": scale.nation,
    "report": census.report,
    "populationsim": peers.populationsim,
    "switching": switching.switching,
    "ipf": fitting.ipf,
    "truth": recovery.truth,
    "odd-zones": search.odd_zones,
    "england": search.england,
    "attributes": search.attributes,
    "release": regression.against_release,
    "combinations": regression.combinations,
    "rich": people.rich,
    "two-tables": people.two_tables,
    "coresidence": countries.coresidence,
    "countries": countries.every_country,
    "compare": recovery.compare,
    "pritchard": pritchard_table.table,
    "update": uses.update,
    "forecast": forecasts.forecast,
    "scenarios": forecasts.scenarios,
    "update-nsw": forecasts.update_nsw,
    "commuting": places.commuting,
    "trafford": places.trafford,
    "workers": places.many_workers,
    "davis": agency.davis,
    "margins": agency.margins,
    "diff": uses.diff,
    "homes": uses.homes,
    "exports": exports.exports,
    "epidemic": exports.epidemic,
    "activitysim": uses.activitysim,
    "drafts": drafts.published,
    "wide-draft": drafts.wide,
    "startup": startup.startup,
    "first-demo": regression.first_demo,
}


WITHOUT_DATA = ("attributes", "combinations", "margins", "switching", "ipf", "wide-draft", "startup", "first-demo")
WITHOUT_DATA += ("countries",)


def compile_kernels(bench: Bench) -> None:
    bench.run(HERE.parent / "src" / "popsmith" / "demo")
    if not bench.data.is_dir():
        return
    _, tables = bench.truth(TRUTHS[1])
    for method in ("assemble", "gargiulo", "reweight", "recombine", "ipu", "pritchard"):
        bench.run(EXAMPLES / "truth" / "with-sample.toml", "--data", tables, "--method", method)
    bench.run(EXAMPLES / "nsw", "--data", bench.data / "nsw-2006-twentieth", "--method", "huynh")
    bench.make("rich.py", bench.data / "rich" / "washington-2024.csv.gz", tables)
    bench.run(EXAMPLES / "rich" / "tables-only.toml", "--data", tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"Default: all of {', '.join(BENCHMARKS)}.")
    parser.add_argument(
        "--shared", type=Path, default=HERE.parents[1] / "shared", help="Holds the real data, in data/."
    )
    parser.add_argument("--scratch", type=Path, help="A folder to work in, and to keep the peers' environment in.")
    parser.add_argument("--compiled", action="store_true", help="The kernels are compiled already.")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)!r}")
    data, names = options.shared.resolve() / "data", options.names or list(BENCHMARKS)
    if not data.is_dir():
        if needy := set(options.names) - set(WITHOUT_DATA):
            parser.error(f"{min(needy)} needs the real data, and there is no {data}. Give --shared.")
        print(f"There is no {data}, so only benchmarks on generated data are run.\n")
        names = [name for name in names if name in WITHOUT_DATA]
    with tempfile.TemporaryDirectory() as temporary:
        bench = Bench(data, (options.scratch or Path(temporary)).resolve())
        if not options.compiled:
            compile_kernels(bench)
        for name in names:
            print(f"## {name}\n", flush=True)
            before = stolen_seconds()
            BENCHMARKS[name](bench)
            print(f"The host withheld {stolen_seconds() - before:.0f} s of processor time.\n", flush=True)
    print("Targets missed:", "; ".join(bench.missed) or "none")
    sys.exit(bool(bench.missed))


if __name__ == "__main__":
    main()
