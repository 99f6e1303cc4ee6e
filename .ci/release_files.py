"""Have the release write a bundle, a store and a deployment record, and open them here. Run by .ci/release."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.processes import Mosquitto, Processes, ttp
from tests.roads import rows_of
from ttp_edge.recordings.clean_csv import Skipped, read_clean
from ttp_edge.site import load_site

ROAD = """
import sys, ttp_edge
from pathlib import Path
from ttp_edge.recording import write_csv
from ttp_edge.site import load_site
from ttp_export.demo import road

assert ttp_edge.__file__.startswith(sys.argv[1]), ttp_edge.__file__
# These tiny models are worse than the snapshot, and would be dropped for it.
Path("site.toml").write_text("fall_back = false\\n" + road.site_toml("test"))
zone, readings = load_site("site.toml").zone, road.simulate(9).readings
split = road.FIRST_DAY.timestamp() + 8 * 86_400
for name, later in (("history.csv", False), ("later.csv", True)):
    with open(name, "w", newline="") as file:
        write_csv([r for r in readings if (r.time >= split) == later], zone, [], file)
"""
MIGRATE = "version 1 must open whole, so read it as before or add a migration"
NIGHT_ROWS = 200
PLAYED = 120
"""Intervals that the release's gateway records: enough for trips to end and be scored."""


def same(what, released, today, remedy=MIGRATE):
    if not released:
        sys.exit(f"{what}: the release gave nothing to compare")
    if released != today:
        if isinstance(released, str) and "\n" in released:
            pairs = zip([*released.split("\n"), None], [*today.split("\n"), None], strict=False)
            released, today = next(pair for pair in pairs if pair[0] != pair[1])
        sys.exit(f"lost since the release: {what}; {remedy}\n  release: {released}\n  here:    {today}")
    print(f"kept: {what}", flush=True)


def cut_to(released, today):
    """Payloads may gain fields, so compare only those that the release gives."""
    if isinstance(released, dict) and isinstance(today, dict):
        return {key: cut_to(value, today[key]) for key, value in released.items() if key in today}
    if isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        return [cut_to(*pair) for pair in zip(released, today, strict=True)]
    return today


def without(rows, *keys):
    """The release's range was too narrow in jams, so there it may differ."""
    return [{key: value for key, value in row.items() if key not in keys} for row in rows]


def stop(gateway):
    gateway.terminate()
    assert gateway.wait(20) == 0, gateway.log()


def main(release, processes):
    then, now = os.environ | {"PYTHONPATH": release}, dict(os.environ)

    def released(*arguments):
        return ttp(*arguments, env=then).stdout

    def order(broker, *arguments):
        return released(*arguments, "--key", "key", "--broker", broker.address).strip()

    def start(state, env):
        """Each has a broker of its own, so that no retained order can stand in for the deployment record."""
        broker = Mosquitto(processes).start()
        return broker, *broker.gateway("site.toml", "--state", state, env=env)

    subprocess.run([sys.executable, "-c", ROAD, release], env=then, check=True)
    with Path("site.toml").open("a") as file:
        file.write("\n" + released("keygen", "-o", "key"))
    train = ("train", "site.toml", "history.csv", "-o")
    released(*train, "first.ttp", "--recipe", "gbdt", "--set", "trees=5")
    released(*train, "second.ttp", "--recipe", "gbdt", "--set", "trees=10")
    manifests = [json.loads(released("inspect", name, "--json")) for name in ("first.ttp", "second.ttp")]
    first, second = (manifest["id"] for manifest in manifests)
    here = json.loads(ttp("inspect", "second.ttp", "--json").stdout)
    same("the bundle's manifest", manifests[1], cut_to(manifests[1], here))
    replay = ("replay", "site.toml", "later.csv", "--model", "second.ttp")
    theirs, ours = (rows_of(text) for text in (released(*replay), ttp(*replay).stdout))
    same("the bundle's ranges on a free road", theirs[:NIGHT_ROWS], ours[:NIGHT_ROWS])
    same(
        "the bundle's predictions", *("\n".join(map(str, without(rows, "low_s", "high_s"))) for rows in (theirs, ours))
    )

    site = load_site("site.toml")
    readings, width = list(read_clean([Path("later.csv")], site, Skipped())), len(site.sources)
    steps = [readings[at : at + width] for at in range(0, len(readings), width)]
    broker, gateway, heard = start("state", then)
    for arguments in (["first.ttp"], ["second.ttp"], ["first.ttp", "--shadow"]):
        order(broker, "deploy", *arguments)
    heard.play(readings[: PLAYED * width])
    stop(gateway)
    shutil.copytree("state", "copy")
    for what, flags in (("the store's readings", ()), ("the store's sign messages", ("--signs",))):
        history = ("history", "--state", "state", *flags)
        recorded = released(*history)
        assert recorded.count("\n") > 1, f"the release recorded none of {what}"
        same(what, recorded, ttp(*history).stdout)

    def resumed(state, env):
        broker, gateway, heard = start(state, env)
        status = heard.wait("status", lambda status: status["state"] == "online")
        seen = {
            "the deployed and shadow bundles": [status["model"], status["shadow"]],
            "the stored scores": status["routes"]["main"]["scores"],
            "the first prediction from the stored window": heard.play(steps[PLAYED]),
        }
        for at, arguments in enumerate((("rollback", "--site", "test"), ("deploy", "second.ttp")), PLAYED + 1):
            order(broker, *arguments)
            seen[f"the bundle served after the release's signed {arguments[0]}"] = heard.play(steps[at])["model"]
        stop(gateway)
        return seen

    expected, found = resumed("copy", then), resumed("state", now)
    bundles, scores, prediction, *served = expected.values()
    assert (bundles, prediction["model"], served) == ([second, first], second, [first, second]), expected
    assert any(row["trips"] for rows in scores.values() for row in rows), "the release restored no scores"
    prediction["horizons"] = without(prediction["horizons"], "high_s")
    del prediction["reason"]  # It tells of the wider range.
    for what, value in expected.items():
        same(what, value, cut_to(value, found[what]))

    Path("sent.toml").write_text("min_coverage = 0.7\n" + Path("site.toml").read_text())
    for env, code, said in ((then, 1, "upgrade ttp-edge"), (now, 0, "on site file"), (then, 1, "upgrade ttp-edge")):
        broker, gateway, heard = start("state", env)
        same("the bundle served around a site file's order", second, heard.on("status")[-1]["model"])
        answer = ttp("deploy", "--site-file", "sent.toml", "--key", "key", "--broker", broker.address, code=code)
        assert said in answer.stdout, answer.stdout
        stop(gateway)


if __name__ == "__main__":
    os.chdir(sys.argv[2])
    with Processes(Path.cwd()) as started:
        try:
            main(sys.argv[1], started)
        except AssertionError:
            print(f"A step with the release's files or orders failed; {MIGRATE}.", file=sys.stderr)
            for log in sorted(Path.cwd().glob("process-*.log"), key=os.path.getmtime)[-2:]:
                print(log.read_text()[-1500:], file=sys.stderr)
            raise
