import signal
import sys
from pathlib import Path

import click
from click.core import ParameterSource

from ttp_edge.cli.options import PATH
from ttp_export.demo.fleet import show_fleet
from ttp_export.demo.show import show

ALONE_S, FLEET_S = 40, 120


@click.command("demo")
@click.option(
    "--duration",
    type=click.FloatRange(0),
    default=float(ALONE_S),
    metavar="SECONDS",
    help=f"How long it runs once the model is trained. Default: {ALONE_S}, or {FLEET_S} with --fleet.",
)
@click.option(
    "--folder", type=PATH, default="ttp-demo", show_default=True, help="Where the site file, history and bundle go."
)
@click.option("--broker", metavar="HOST:PORT", help="Use this broker rather than an embedded one.")
@click.option("--closure", is_flag=True, help="Close every lane for half an hour after the rush.")
@click.option("--fleet", is_flag=True, help="Run six gateways and the centre. One of the roads is closed.")
def demo_command(duration: float, folder: Path, broker: str | None, closure: bool = False, fleet: bool = False) -> None:
    """Simulate a corridor, train on it, and watch the real gateway sign a rush hour."""
    signal.signal(signal.SIGTERM, lambda _number, _frame: sys.exit(143))  # Unwinding stops the gateway too.
    if fleet:
        unstated = click.get_current_context().get_parameter_source("duration") == ParameterSource.DEFAULT
        show_fleet(folder, FLEET_S if unstated else duration, broker)
    else:
        show(folder, duration, broker, closure)
