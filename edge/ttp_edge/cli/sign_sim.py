import socket
import time

import click

from ttp_edge.errors import InputError
from ttp_edge.log import note
from ttp_edge.signs.ntcip.simulator.access import access_options, chosen_access
from ttp_edge.signs.ntcip.simulator.agent import serve
from ttp_edge.signs.ntcip.simulator.controller import Controller
from ttp_edge.signs.text import face


@click.command("sign-sim")
@click.option("--port", type=click.IntRange(1, 65535), required=True, help="The UDP port to answer on.")
@click.option("--community", default="public", show_default=True, metavar="NAME")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--rows", type=click.IntRange(1, 8), default=3, show_default=True)
@click.option("--columns", type=click.IntRange(1, 80), default=20, show_default=True)
@click.option("--volatile-rows", type=click.IntRange(0, 255), default=8, show_default=True)
@click.option(
    "--speed", type=click.FloatRange(0.01), default=1.0, metavar="FACTOR", help="Run the sign's timer this much faster."
)
@access_options
def sign_sim_command(
    port: int, community: str, host: str, rows: int, columns: int, volatile_rows: int, speed: float
) -> None:
    """Answer SNMP as an NTCIP 1203 sign, and draw its face at each change."""
    controller = Controller(rows, columns, volatile_rows)
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as connection:
        try:
            connection.bind((host, port))
        except OSError as error:
            raise InputError(f"cannot listen on {host}:{port}: {error.strerror}; choose another --port") from None
        note(f"a simulated sign of {rows} x {columns} is listening on {host}:{port}")
        serve(
            controller,
            connection,
            community,
            60 / speed,
            lambda: click.echo(f"{time.strftime('%X')}\n{face(controller.face, rows, columns)}"),
            chosen_access(),
        )
