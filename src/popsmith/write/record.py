"""Writes run.json, the record of a run."""

import json
import math
from importlib.metadata import version
from typing import Any

from popsmith.write.folder import MANIFEST, OUTPUT_FORMAT, Staging


def _json_safe(value: Any) -> Any:
    """Returns the value with NaN and infinities replaced by None, because JSON has no such numbers."""
    if isinstance(value, dict):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def new_record(command: str) -> dict[str, Any]:
    return {"format": OUTPUT_FORMAT, "popsmith_version": version("popsmith"), "command": command}


def write_record(staging: Staging, record: dict[str, Any]) -> None:
    """Writes run.json. It must be the last file of a result, because it lists the others."""
    text = json.dumps(_json_safe(record | {"files": [*staging.files(), MANIFEST]}), indent=1, ensure_ascii=False)
    (staging.result / MANIFEST).write_text(text + "\n", "utf-8", errors="replace")
