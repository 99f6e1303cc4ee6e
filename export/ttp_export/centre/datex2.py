"""The fleet's travel times as a DATEX II 2.3 ElaboratedDataPublication."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, SubElement, tostring

from ttp_edge.errors import printable
from ttp_export.centre.standing import RouteTime, Standing

NAMESPACES = {"xmlns": "http://datex2.eu/schema/2/2_0", "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance"}
COUNTRIES = (
    "at be bg ch cs cy cz de dk ee es fi fo fr gb gg gi gr hr hu ie im is it je li lt lu lv ma mc mk mt nl no pl pt "
    "ro se si sk sm tr va other"
)
"""The schema's CountryEnum."""
LAST_STAMP_S = 2**37
"""Past the year 9999 a stamp cannot be written, and one gateway's must not fail the whole document."""


@dataclass(frozen=True)
class Supplier:
    country: str = "other"
    name: str = "ttp-edge"


def location_id(site: str, route: str) -> str:
    """No two routes share one, and it may be a link's id in a site file, which a slash would forbid."""

    def escaped(name: str) -> str:
        return "".join(
            c if c.isprintable() and c not in ":%" else "".join(f"%{byte:02X}" for byte in c.encode()) for c in name
        )

    return f"{escaped(site)}:{escaped(route)}"


def publication(standings: Sequence[Standing], supplier: Supplier, now: float) -> bytes:
    root = Element("d2LogicalModel", {**NAMESPACES, "modelBaseVersion": "2"})
    exchange = SubElement(root, "exchange")
    routes = [(site, route) for site in sorted(standings, key=lambda site: site.site) for route in site.routes]
    if not routes:  # The schema allows no publication without a record.
        _add(exchange, "keepAlive", "true")
    _identify(SubElement(exchange, "supplierIdentification"), supplier)
    if routes:
        published = datetime.fromtimestamp(int(now), UTC).isoformat()
        usual_s = Counter(route.period_s for _, route in routes).most_common(1)[0][0]
        payload = SubElement(root, "payloadPublication", {"xsi:type": "ElaboratedDataPublication", "lang": "en"})
        _add(payload, "publicationTime", published)
        _identify(SubElement(payload, "publicationCreator"), supplier)
        _add(payload, "periodDefault", str(usual_s))
        header = SubElement(payload, "headerInformation")
        _add(header, "confidentiality", "noRestriction")
        _add(header, "informationStatus", "test" if all(site.clock == "data" for site, _ in routes) else "real")
        for site, route in routes:
            _record(SubElement(payload, "elaboratedData"), site, route, usual_s, published)
    document: bytes = tostring(root, "utf-8", xml_declaration=True)
    return document


def _record(record: Element, site: Standing, route: RouteTime, usual_s: int, published: str) -> None:
    timed = route.seconds is not None and route.time is not None
    if timed and route.horizon_min:
        _add(record, "forecast", "true")
    if site.clock == "data":  # A recording that is being replayed.
        _add(SubElement(record, "source"), "reliable", "false")
    if not timed:
        fault = SubElement(record, "elaboratedDataFault")
        _add(fault, "faultDescription", route.reason or "no prediction")
        _add(fault, "faultLastUpdateTime", published)
        _add(fault, "elaboratedDataFault", "noDataValuesAvailable")
    elif route.time and route.expires:
        validity = SubElement(record, "validity")
        _add(validity, "validityStatus", "definedByValidityTimeSpec")
        span = SubElement(validity, "validityTimeSpecification")
        _add(span, "overallStartTime", _stamp(route.time))
        _add(span, "overallEndTime", _stamp(route.expires))
    data = SubElement(record, "basicData", {"xsi:type": "TravelTimeData"})
    if route.period_s != usual_s:
        _add(data, "measurementOrCalculationPeriod", str(route.period_s))
    if timed and route.time:
        _add(data, "measurementOrCalculationTime", _stamp(route.time, 60 * route.horizon_min))
    SubElement(
        SubElement(data, "pertinentLocation", {"xsi:type": "LocationByReference"}),
        "predefinedLocationReference",
        {"id": location_id(site.site, route.id), "version": "1", "targetClass": "PredefinedLocation"},
    )
    if timed:
        _add(data, "travelTimeType", "estimated" if route.basis == "model" else "instantaneous")
        _add(SubElement(data, "travelTime"), "duration", f"{route.seconds:.1f}")


def _stamp(moment: datetime, later_s: int = 0) -> str:
    return datetime.fromtimestamp(min(max(moment.timestamp() + later_s, 0), LAST_STAMP_S), UTC).isoformat()


def _identify(parent: Element, supplier: Supplier) -> None:
    _add(parent, "country", supplier.country)
    _add(parent, "nationalIdentifier", supplier.name)


def _add(parent: Element, tag: str, text: str) -> None:
    # XML cannot carry control characters, and the schema's strings end at 1,024.
    SubElement(parent, tag).text = printable(text[:1024])
