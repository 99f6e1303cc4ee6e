import signal
import sys
from pathlib import Path

import click

from ttp_edge.cli.options import PATH
from ttp_export.demo.show import show


@click.command("demo")
@click.option(
    "--duration",
    type=click.FloatRange(0),
    default=40.0,
    show_default=True,
    metavar="SECONDS",
    help="How long the rush hour plays.",
)
@click.option(
    "--folder", type=PATH, default="ttp-demo", show_default=True, help="Where the site file, history and bundle go."
)
@click.option("--broker", metavar="HOST:PORT", help="Use this broker rather than an embedded one.")
@click.option("--closure", is_flag=True, help="Close every lane for half an hour after the rush.")
def demo_command(duration: float, folder: Path, broker: str | None, closure: bool = False) -> None:
    """Simulate a corridor, train on it, and watch the real gateway sign a rush hour."""
    signal.signal(signal.SIGTERM, lambda _number, _frame: sys.exit(143))  # Unwinding stops the gateway too.
    show(folder, duration, broker, closure)
