"""Runs an epidemic in Starsim on the layers of `popsmith export --to contacts`, and prints who was infected.

    python epidemic.py CONTACTS_DIR [--close LAYER]

It needs Starsim and pyarrow, but not popsmith. The disease is invented, and its rates are fitted to nothing.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import starsim as ss

DAYS, DAYS_INFECTIOUS, FIRST_INFECTED = 180, 6, 0.001
AT_HOME, ELSEWHERE = 0.08, 0.015
"""The daily rates of transmission along one edge."""


class Layer(ss.Network):
    def step(self):
        """The edges are the same every day."""


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("folder", type=Path, metavar="CONTACTS_DIR")
parser.add_argument("--close", action="append", default=[], metavar="LAYER", help="Leave out a layer, such as school.")
options = parser.parse_args()

people = pd.read_parquet(options.folder / "people.parquet")
layers = {path.stem: path for path in sorted(options.folder.glob("*.parquet")) if path.stem != "people"}
if unknown := set(options.close) - set(layers):
    parser.error(f"there is no layer {min(unknown)}, only {', '.join(layers)}")

# Starsim numbers its agents from 0, so each person id becomes a row of the file of people.
rows = pd.Index(people["person_id"])
networks = []
for name in (name for name in layers if name not in options.close):
    edges = pd.read_parquet(layers[name])
    p1, p2 = (rows.get_indexer(edges[end]) for end in ("p1", "p2"))
    networks.append(Layer(p1=p1, p2=p2, beta=np.ones(len(edges)), name=name))
    print(f"{name}: {len(edges):,} edges")

disease = ss.SIR(
    beta={network.name: ss.perday(AT_HOME if network.name == "household" else ELSEWHERE) for network in networks},
    init_prev=ss.bernoulli(p=FIRST_INFECTED),
    dur_inf=ss.lognorm_ex(mean=ss.days(DAYS_INFECTIOUS), std=ss.days(2)),
    p_death=0,
)
sim = ss.Sim(n_agents=len(people), networks=networks, diseases=disease, dur=ss.days(DAYS), dt=ss.days(1), verbose=0)
sim.init()
sim.people.age[:] = people["age"].to_numpy()
if "female" in people:
    sim.people.female[:] = people["female"].to_numpy(bool, na_value=False)
sim.run()

people["infected"] = ~sim.diseases.sir.susceptible.values
ages = pd.cut(people["age"], [0, 5, 16, 65, np.inf], right=False, labels=["0-4", "5-15", "16-64", "65+"])
for label, share in people.groupby(ages, observed=True)["infected"].mean().items():
    print(f"aged {label}: {share:.1%}")
print(f"peak: day {np.argmax(sim.results.sir.n_infected)}")
print(f"infected: {people['infected'].mean():.1%} of {len(people):,}")
