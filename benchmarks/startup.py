"""Fresh installs, from a wheel and from a git URL, used from outside the checkout."""

import os
import sys
import tempfile
from pathlib import Path

from harness import ENVIRONMENT, HERE, Bench, new_environment, print_table, timed

# Root may write anywhere, unless it gives up that right.
BOUND_BY_PERMISSIONS = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] * (os.geteuid() == 0)


def startup(bench: Bench) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        timed(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, HERE.parent)
        for name, source in (("git", f"git+{HERE.parent.as_uri()}"), ("wheel", next(folder.glob("*.whl")))):
            program = [*BOUND_BY_PERMISSIONS, new_environment(folder / name, source) / "popsmith"]
            options = {"cwd": folder, "env": ENVIRONMENT | {"XDG_CACHE_HOME": str(folder / "cache")}}
            if name == "wheel":
                timed("chmod", "-R", "a-w", folder / name)
            first, second = (timed(*program, "demo", "--out", f"{name}-demo", **options) for _ in range(2))
            rows += [[f"{name}: first demo", *first.cells], [f"{name}: second demo", *second.cells]]
            bench.require(
                f"{name}: first demo in 45 s, saying why", first.seconds <= 45 and "Compiling" in first.output
            )
            bench.require(f"{name}: kernels are cached", "Compiling" not in second.output)
        bench.require("the read-only install uses the user's cache", any((folder / "cache").rglob("*.nbi")))
        asked = timed(*program, "--help", repeats=9)
    print_table(["install (the wheel's is read-only)", "s", "MB"], [*rows, ["--help", *asked.cells]])
    bench.require("--help in 0.3 s", asked.seconds <= 0.3)
