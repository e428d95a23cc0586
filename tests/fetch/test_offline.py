"""No command but fetch touches the network. `run --scheduler` joins only the cluster that it is given."""

import re
import shutil
import subprocess
import sys

from fetching import server
from support import ROOT

__all__ = ["server"]

WATCHED = """
import sys

def refuse(event, _):
    if event.startswith(("socket.connect", "socket.send", "socket.getaddr", "socket.gethostby", "urllib.Request")):
        print("network:", command.split()[0])
        raise SystemExit(3)

sys.addaudithook(refuse)
from popsmith.cli.main import app
for command in sys.argv[1:]:
    app(command.split(), standalone_mode=False)
"""


def test_only_fetch_opens_a_connection(tmp_path):
    shutil.copytree(ROOT / "tests" / "released" / "format-1", tmp_path / "project")
    shutil.copytree(ROOT / "tests" / "released" / "0.2.0", tmp_path / "second")
    (tmp_path / "ages.csv").write_text("zone,age,count\na,0-17,5\na,18+,9\n")
    commands = [
        "init ages.csv --out draft.toml",
        "check project --no-floor",
        "run project --method reweight --out out",
        "update project out --method reweight --out new",
        "evaluate project out",
        "diff out new --out changes",
        "export second/update --to geoparquet --out model",
        "fetch england-wales --area Trafford --out trafford",
    ]
    done = subprocess.run([sys.executable, "-c", WATCHED, *commands], cwd=tmp_path, capture_output=True, text=True)
    assert re.findall(r"^network: (\w+)", done.stdout, re.MULTILINE) == ["fetch"], done.stderr


def test_only_fetch_imports_a_client():
    client = re.compile(
        r"^\s*(import|from) (urllib\.request|http|socket|ftplib|requests|httpx|urllib3)\b", re.MULTILINE
    )
    sources = (ROOT / "src" / "popsmith").rglob("*.py")
    assert {path.parent.name for path in sources if client.search(path.read_text("utf-8"))} == {"fetch"}
