"""Score a run of a PopulationSim project from its raw inputs, using nothing of the product.

    score_controls.py PROJECT_DIR OUT_DIR

Reads OUT_DIR/final_expanded_household_ids.csv and prints one JSON object: per geography the
error (sum of |synthetic - control| over the sum of controls, the household total left out),
then how evenly the sample is used. Controls may be comparisons of a column with a value, joined
by & and |. Needs numpy, pandas and pyyaml.
"""

import ast
import json
import operator
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

OPERATORS = {
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le},
    **{ast.Gt: operator.gt, ast.GtE: operator.ge, ast.BitAnd: operator.and_, ast.BitOr: operator.or_},
}


def value_of(node, tables):
    match node:
        case ast.Attribute(ast.Name("np"), "inf"):
            return np.inf
        case ast.Attribute(ast.Name(table), column):
            return tables[table][column]
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
            return OPERATORS[type(sign)](value_of(left, tables), value_of(right, tables))
    return ast.literal_eval(node)


def incidence(spec, households, persons, key):
    columns = {}
    for control in spec.itertuples():
        tree = ast.parse(control.expression.strip(), mode="eval").body
        value = value_of(tree, {"households": households, "persons": persons}) * 1
        if control.seed_table == "persons":
            value = value.groupby(persons[key]).sum().reindex(households.index).fillna(0)
        columns[control.target] = value
    return pd.DataFrame(columns)


def score(project, out):
    settings = yaml.safe_load((project / "configs" / "settings.yaml").read_text())
    tables = {
        entry["tablename"]: pd.read_csv(project / "data" / entry["filename"], comment="#").rename(
            columns=entry.get("rename_columns", {})
        )
        for entry in settings["input_table_list"]
    }
    key, total, smallest = settings["household_id_col"], settings["total_hh_control"], settings["geographies"][-1]
    spec = pd.read_csv(project / "configs" / "controls.csv", comment="#")
    households = tables["households"].set_index(key)
    made = pd.read_csv(out / "final_expanded_household_ids.csv")
    by_zone = (
        incidence(spec, households, tables["persons"], key).loc[made[key]].groupby(made[smallest].to_numpy()).sum()
    )
    parents = tables["geo_cross_walk"].drop_duplicates(smallest).set_index(smallest, drop=False)
    result = {"households": len(made), "levels": {}}
    for level, controls in spec.groupby("geography"):
        wanted = (
            tables[f"{level}_control_data"]
            .set_index(level)[list(controls.control_field)]
            .set_axis(list(controls.target), axis=1)
        )
        miss = (
            by_zone.groupby(parents[level]).sum().reindex(index=wanted.index, columns=wanted.columns).fillna(0) - wanted
        ).abs()
        if total in wanted:
            result["household_total_error"] = float(miss.pop(total).sum())
            live = wanted.pop(total) > 0
        else:
            live = wanted.sum(axis=1) > 0
        result["levels"][level] = {
            "error": round(float(miss.to_numpy().sum() / wanted.to_numpy().sum()), 5),
            "zones_exact": round(float((miss[live] < 0.5).all(axis=1).mean()), 4),
        }
    copies = made[key].value_counts()
    return result | {
        "sample_households_used": len(copies),
        "most_copies": int(copies.max()),
        "effective_sample_size": round(float(copies.sum() ** 2 / (copies**2).sum())),
    }


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    print(json.dumps(score(Path(sys.argv[1]), Path(sys.argv[2])), indent=1))
