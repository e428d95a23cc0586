"""The exporters by name."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from popsmith.exporters import geoparquet
from popsmith.exporters.activitysim import writing as activitysim
from popsmith.exporters.contacts import writing as contacts
from popsmith.exporters.matsim import writing as matsim
from popsmith.exporters.source import Source


class Exporter(NamedTuple):
    """`files` are those that it always writes, and `options` those of the `Options` that only some exporters use."""

    files: tuple[str, ...]
    write: Callable[[Source, Path], None]
    options: tuple[str, ...] = ()
    needs_persons: bool = True


EXPORTERS = {
    "contacts": Exporter(contacts.FILES, contacts.write_contacts, ("contacts",)),
    "matsim": Exporter(matsim.FILES, matsim.write_matsim, ("activities", "on_members")),
    "activitysim": Exporter(activitysim.FILES, activitysim.write_activitysim, ("activities",)),
    "geoparquet": Exporter(geoparquet.FILES, geoparquet.write_geoparquet, needs_persons=False),
}
