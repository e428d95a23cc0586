"""Fresh installs, from a wheel and from a git URL, used from outside the checkout."""

import os
import sys
import tempfile
from pathlib import Path

from harness import ENVIRONMENT, HERE, Bench, new_environment, print_table, timed

NOBODY = 65534


def startup(bench: Bench) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        folder.chmod(0o777)
        timed(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, HERE.parent)
        for name, source in (("git", f"git+{HERE.parent.as_uri()}"), ("wheel", next(folder.glob("*.whl")))):
            program, options = new_environment(folder / name, source) / "popsmith", {"cwd": folder}
            if name == "wheel":
                timed("chmod", "-R", "a-w", folder / name)
                # Root may write anywhere, so it hands over to a user who may not.
                options |= {"env": ENVIRONMENT | {"HOME": temporary}, "user": NOBODY if os.geteuid() == 0 else None}
            first, second = (timed(program, "demo", "--out", f"{name}-demo", **options) for _ in range(2))
            rows += [[f"{name}: first demo", *first.cells], [f"{name}: second demo", *second.cells]]
            bench.require(
                f"{name}: first demo in 45 s, saying why", first.seconds <= 45 and "Compiling" in first.output
            )
            bench.require(f"{name}: kernels are cached", "Compiling" not in second.output)
        asked = timed(program, "--help", repeats=9)
    print_table(["install (the wheel's is read-only)", "s", "MB"], [*rows, ["--help", *asked.cells]])
    bench.require("--help in 0.3 s", asked.seconds <= 0.3)
