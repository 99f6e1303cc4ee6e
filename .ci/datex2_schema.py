"""Check /datex2 against the public DATEX II 2.3 schema, which is not ours to keep. It needs xmllint (libxml2-utils).

    PYTHONPATH=. python .ci/datex2_schema.py DATEXIISchema_2_2_3.xsd [SAVED.xml ...]

It validates an empty fleet's document, one with every kind of record, and any that you saved from a running centre.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.export.centre.gateways import Desk, blockage, prediction, route, status
from tests.roads import NOON


def main(schema: str, *saved: str) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        desk = Desk(folder := Path(scratch))
        (folder / "empty.xml").write_bytes(desk.get("/datex2").data)
        routes = {name: route() for name in ("main", "later", "quick")}
        routes |= {"shut": route(blockage=blockage(), reason="<&\0" * 999), "plain": route(basis="snapshot")}
        desk.hear("status", status(routes=routes))
        desk.hear("predictions/main", prediction())
        desk.hear("predictions/later", prediction(horizons=[{"horizon_min": 15, "seconds": 700}]))
        desk.hear("predictions/quick", prediction(expires="2026-01-05T13:02:00+01:00"))
        desk.hear("status", status(clock="data"), 'replayed <"é">')
        desk.hear("status", status(NOON - 900), "silent")
        (folder / "every-kind.xml").write_bytes(desk.get("/datex2").data)
        return subprocess.call(["xmllint", "--nonet", "--noout", "--schema", schema, *folder.glob("*.xml"), *saved])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
