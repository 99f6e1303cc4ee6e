import re
import signal
import socket
import time

import click

from ttp_edge.errors import InputError
from ttp_edge.log import note
from ttp_edge.signs.ntcip.simulator.access import access_options, chosen_access
from ttp_edge.signs.ntcip.simulator.agent import serve
from ttp_edge.signs.ntcip.simulator.controller import Controller
from ttp_edge.signs.ntcip.simulator.matrix import CELL_HEIGHT, Font, Matrix
from ttp_edge.signs.ntcip.simulator.quirks import Quirk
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
@click.option("--changeable-rows", type=click.IntRange(0, 255), default=8, show_default=True)
@click.option("--pixels", metavar="WIDTHxHEIGHT", help="Be a full matrix of this size, with proportional fonts.")
@click.option(
    "--font",
    "fonts",
    multiple=True,
    metavar="NUMBER:HEIGHT[:LETTERS]",
    help="Add a font, with these letters beyond ASCII. Font 1 is 7 high unless given.",
)
@click.option(
    "--failed-pixel", "failed", multiple=True, metavar="X,Y", help="Report this pixel as failed; 1,1 is top left."
)
@click.option(
    "--quirk",
    "quirks",
    multiple=True,
    type=click.Choice([quirk.value for quirk in Quirk]),
    help="Depart from the standard as some makes do.",
)
@access_options
def sign_sim_command(
    port: int,
    community: str,
    host: str,
    rows: int,
    columns: int,
    volatile_rows: int,
    speed: float,
    changeable_rows: int = 8,
    pixels: str | None = None,
    fonts: tuple[str, ...] = (),
    failed: tuple[str, ...] = (),
    quirks: tuple[str, ...] = (),
) -> None:
    """Answer SNMP as an NTCIP 1203 sign, and draw its face at each change. SIGUSR1 is a power cut."""
    matrix = _matrix(Matrix.of_cells(rows, columns), pixels, fonts, failed)
    controller = Controller(rows, columns, volatile_rows, changeable_rows, matrix, set(map(Quirk, quirks)))
    if hasattr(signal, "SIGUSR1"):
        signal.signal(signal.SIGUSR1, lambda *_: controller.cut_power())
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM) as connection:
        try:
            connection.bind((host, port))
        except OSError as error:
            raise InputError(f"cannot listen on {host}:{port}: {error.strerror}; choose another --port") from None
        size = f"{matrix.width} x {matrix.height} pixels" if pixels else f"{rows} x {columns}"
        note(f"a simulated sign of {size} is listening on {host}:{port}")
        serve(
            controller,
            connection,
            community,
            60 / speed,
            lambda: click.echo(f"{time.strftime('%X')}\n{face(controller.face, rows, columns)}"),
            chosen_access(),
        )


def _matrix(cells: Matrix, pixels: str | None, fonts: tuple[str, ...], failed: tuple[str, ...]) -> Matrix:
    width, height = map(int, _parts("--pixels", pixels, "NxN", "96x27")) if pixels else (cells.width, cells.height)
    table = dict(cells.fonts)
    for text in fonts:
        number, high, letters = _parts("--font", text, "N:N:?(.*)", "2:7 or 2:9:ÑÉ")
        if int(number) > 255 or int(high) > min(height, 255):
            raise InputError(f"--font {text}: give a number up to 255, and a height up to {min(height, 255)}")
        if not pixels and int(high) != CELL_HEIGHT:
            raise InputError(f"--font {text}: a character matrix has fonts {CELL_HEIGHT} high; add --pixels")
        table[int(number)] = Font(int(high), letters)
    places = [(int(x), int(y)) for x, y in (_parts("--failed-pixel", text, "N,N", "12,3") for text in failed)]
    for x, y in places:
        if x > width or y > height:
            raise InputError(f"--failed-pixel {x},{y}: the sign has {width} x {height} pixels")
    return Matrix(width, height, bool(pixels), table, tuple(places))


def _parts(flag: str, text: str, form: str, example: str) -> tuple[str, ...]:
    if match := re.fullmatch(form.replace("N", "([1-9][0-9]{0,3})"), text):
        return match.groups()
    raise InputError(f"{flag} {text}: write it as {example}, with numbers from 1")
