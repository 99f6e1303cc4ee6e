"""An update over a slow link that drops: python -m benchmarks.slow_link SITE BUNDLE [--bridged]

The order is sent while the link is down, and the sender has gone before it returns. It mostly sleeps.
"""

import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import click

from tests.processes import COMMAND, Processes
from tests.slow_link import FarSite

READINGS_EVERY_S = 15


@click.command()
@click.argument("site", type=click.Path(exists=True, path_type=Path))
@click.argument("bundle", type=click.Path(exists=True, path_type=Path))
@click.option("--bridged", is_flag=True, help="Through the shipped bridge, not connected directly.")
@click.option("--rate", default=2000, show_default=True, help="Bytes a second, each way.")
@click.option("--cut-after", default=100_000, show_default=True, help="Bytes between drops; 0 for none.")
@click.option("--sender", help="Another ttp-edge command to deploy with.")
def main(site: Path, bundle: Path, bridged: bool, rate: int, cut_after: int, sender: str | None) -> None:
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        far = FarSite(processes, site.read_text(), bridged, rate, cut_after)
        far.start()
        far.heard.wait("status", timeout=60)
        far.link.is_up = False
        far.link.cut()
        deploy = [*([sender] if sender else COMMAND), "deploy", bundle, "--wait", "0", *far.login]
        subprocess.run(deploy, check=False)
        far.link.is_up, far.link.down_bytes, far.link.connections = True, 0, 0
        began, delays_s = time.monotonic(), []
        while not far.answers():
            due = time.monotonic() + READINGS_EVERY_S
            delays_s.append(far.prediction_delay_s(READINGS_EVERY_S))
            while time.monotonic() < due and not far.answers():
                time.sleep(0.2)
        size, made = bundle.stat().st_size, [delay_s for delay_s in delays_s if delay_s is not None]
        click.echo(f"{far.answers()[0]['outcome']} after {time.monotonic() - began:.0f} s")
        click.echo(
            f"{far.link.connections - 1} drops; {far.link.down_bytes / size:.2f} times its {size} bytes came down"
        )
        click.echo(f"{len(made)} of {len(delays_s)} predictions made")
        if made:
            click.echo(f"their delay: median {statistics.median(made):.2f} s, longest {max(made):.2f} s")
        time.sleep(5)
        click.echo(f"{len(far.retained())} commands left at the centre")


if __name__ == "__main__":
    main()
