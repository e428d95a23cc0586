"""run.json."""

import json
import math
from importlib.metadata import version
from typing import Any

from popsmith.write.folder import MANIFEST, OUTPUT_FORMAT, Staging


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def new_record(command: str) -> dict[str, Any]:
    return {"format": OUTPUT_FORMAT, "popsmith_version": version("popsmith"), "command": command}


def write_record(staging: Staging, record: dict[str, Any]) -> None:
    """The last file of a result: it lists the others."""
    text = json.dumps(_plain(record | {"files": [*staging.files(), MANIFEST]}), indent=1, ensure_ascii=False)
    (staging.result / MANIFEST).write_text(text + "\n", "utf-8", errors="replace")
