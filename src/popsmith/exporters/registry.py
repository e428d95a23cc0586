"""The exporters by name."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from popsmith.exporters import activitysim, geoparquet, matsim
from popsmith.exporters.source import Options, Source


class Exporter(NamedTuple):
    files: tuple[str, ...]
    write: Callable[[Source, Path, Options], None]


EXPORTERS = {
    "matsim": Exporter(matsim.FILES, matsim.write_matsim),
    "activitysim": Exporter(activitysim.FILES, activitysim.write_activitysim),
    "geoparquet": Exporter(geoparquet.FILES, geoparquet.write_geoparquet),
}
