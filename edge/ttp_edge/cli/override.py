import contextlib
import queue
import time
from pathlib import Path
from typing import Any

import click
import msgspec
from paho.mqtt.client import MQTTMessage

from ttp_edge.cli.gateways import name_and_broker
from ttp_edge.cli.options import PATH, login_options
from ttp_edge.cli.updates import KEY
from ttp_edge.errors import InputError, printable
from ttp_edge.log import note
from ttp_edge.mqtt.broker import Broker, connected, subscribe
from ttp_edge.mqtt.overrides import OBEYED, Answer, override_id, signed
from ttp_edge.mqtt.payloads import Override, encode
from ttp_edge.mqtt.topics import Topics
from ttp_edge.signs.board import LONGEST_OVERRIDE_S
from ttp_edge.site.values import Id
from ttp_edge.updates.orders import private_key

NO_ANSWER = "check the site's name, that its gateway runs, and that this login may write commands and read answers"


@click.command("override")
@click.argument("site", metavar="SITE")
@click.argument("sign", metavar="SIGN")
@click.option("--line", "lines", multiple=True, metavar="TEXT", help="Repeat it for each line. With none, a blank.")
@click.option("--then", "later", multiple=True, metavar="TEXT", help="A line of a second phase.")
@click.option("--for", "minutes", type=float, metavar="MINUTES", help="How long it lasts; a day at most.")
@click.option("--end", is_flag=True, help="End the override that is in force.")
@click.option("--key", type=PATH, envvar="TTP_SIGNING_KEY", help=f"Sign with this. Default: {KEY}, if it is there.")
@click.option(
    "--wait", type=click.FloatRange(0, 3600), default=30.0, show_default=True, metavar="SECONDS", help="For the sign."
)
@login_options
def override_command(
    site: str,
    sign: str,
    lines: tuple[str, ...],
    later: tuple[str, ...],
    minutes: float | None,
    end: bool,
    key: Path | None,
    wait: float,
    broker: str | None,
    **login: Any,
) -> None:
    """Put a message on a sign of SITE (a name or a site file), in place of its times. Exits 1 unless it is obeyed."""
    if end and (lines or later or minutes is not None):
        raise InputError("--end takes no --line, --then or --for; give either it or them")
    if not end and not 0 < (minutes or 0) * 60 <= LONGEST_OVERRIDE_S:
        raise InputError(f"--for: give the minutes, above 0 and up to {LONGEST_OVERRIDE_S // 60}; or give --end")
    site, reached = name_and_broker(site, broker, login)
    try:
        encode([site, sign, lines, later])
        msgspec.convert([site, sign], list[Id])
    except UnicodeError:
        raise InputError("the text is not in the terminal's encoding; set it to UTF-8") from None
    except msgspec.ValidationError:
        raise InputError("give a site's name and a sign's id, without / + or #") from None
    signer = private_key(key or Path(KEY)) if key or Path(KEY).exists() else None
    now = time.time()
    override = Override(now, 0 if end else now + 60 * (minutes or 0), phases=[list(lines), list(later)])
    payload = signed(override, site, sign, signer.sign) if signer else encode(override)
    answer = _send(reached, Topics(site), sign, payload, wait)
    until = f" (until {answer.expires})" if answer.expires else ""
    click.echo(printable(f"{site} {sign}: {answer.outcome}: {answer.detail}{until}"))
    if answer.outcome not in OBEYED:
        if answer.expires:
            note("the override stays in force, and no travel time is shown meanwhile; send another, or use --end")
        raise SystemExit(1)


def _send(broker: Broker, topics: Topics, sign: str, payload: bytes, wait_s: float) -> Answer:
    """The first answer that says more than `accepted`, or else the last one in time."""
    inbox: queue.Queue[MQTTMessage] = queue.Queue()
    latest = Answer(override_id(payload), "no answer", NO_ANSWER)
    with connected(broker, inbox.put) as client:
        subscribe(client, [topics.override_answer(sign)])
        with contextlib.suppress(RuntimeError):  # The connection was lost, so no answer comes.
            client.publish(topics.override(sign), payload, qos=1).wait_for_publish(5)
        deadline = time.monotonic() + wait_s
        while latest.outcome in ("no answer", "accepted") and (left_s := deadline - time.monotonic()) > 0:
            with contextlib.suppress(queue.Empty, msgspec.MsgspecError, UnicodeDecodeError):
                answer = msgspec.json.decode(inbox.get(timeout=left_s).payload, type=Answer)
                latest = answer if answer.override == latest.override else latest
    return latest
