"""Training a candidate, on a worker that needs neither the archive nor the key."""

from dataclasses import dataclass, replace

import msgspec

from ttp_edge import __version__
from ttp_edge.errors import InputError
from ttp_edge.model.bundle import pack, unpack
from ttp_edge.site.legs import Floats
from ttp_edge.site.schema import Site
from ttp_edge.updates.limits import LARGEST_BUNDLE
from ttp_export.centre.retrain.history import timeline_from
from ttp_export.centre.retrain.judging import on_held_back_days
from ttp_export.pipeline.trainer import Plan, train_on


@dataclass(frozen=True)
class Candidate:
    id: str
    bundle: bytes
    is_worth_trying: bool
    why: str


def candidate_for(site: Site, rows: dict[int, Floats], plan: Plan) -> Candidate:
    routes = unpack(train_on(timeline_from(site, rows), plan).bundle, site.name).routes.values()
    # The gateway reports this mark, by which a later run tells our shadow from one that was sent by hand.
    mark = {"by": f"ttp-edge {__version__} retrain"}
    bundle = pack(site, [replace(r, entry=msgspec.structs.replace(r.entry, made=r.entry.made | mark)) for r in routes])
    if len(bundle) > LARGEST_BUNDLE:
        raise InputError(f"the bundle is over the {LARGEST_BUNDLE >> 20} MB that a gateway takes; use a smaller model")
    return Candidate(unpack(bundle, site.name).id, bundle, *on_held_back_days(route.entry.made for route in routes))
