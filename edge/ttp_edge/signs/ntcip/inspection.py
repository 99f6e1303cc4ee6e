"""What we know of a sign's fitness for our messages. It takes many requests, so it is kept between polls."""

from ttp_edge.signs.ntcip import objects
from ttp_edge.signs.ntcip.dialog import Dialog
from ttp_edge.signs.ntcip.panel import Panel, first_misfit, read_panel
from ttp_edge.signs.ntcip.pixels import pixel_problem
from ttp_edge.signs.ntcip.sight import Sight
from ttp_edge.site.schema import Sign
from ttp_edge.site.sign_layout import Layout


class Inspection:
    def __init__(self, dialog: Dialog, sign: Sign, layout: Layout | None) -> None:
        self._dialog, self._sign, self._layout = dialog, sign, layout
        self._panel: Panel | None = None
        self._fit: tuple[Panel, str] | None = None
        self._pixels: tuple[int, str] | None = None

    def forget(self) -> None:
        """A fit that was proved stands while the panel is the same, since proving it may write to the sign's flash."""
        self._panel = self._pixels = None
        if self._fit and self._fit[1]:
            self._fit = None

    def panel(self) -> Panel:
        self._panel = self._panel or read_panel(self._dialog.reader, self._sign)
        return self._panel

    def misfit(self, sight: Sight) -> str:
        panel = self.panel()
        if self._layout and (self._fit is None or self._fit[0] != panel):
            self._fit = panel, first_misfit(self._dialog, self._layout, panel, sight)
        return self._fit[1] if self._fit else ""

    def unsafe_pixels(self, faults: tuple[str, ...]) -> str:
        if objects.ERROR_BITS[objects.PIXEL_BIT] not in faults:
            return ""
        reader = self._dialog.reader
        count = reader.number(objects.FAILED_PIXELS) or 0
        if self._pixels is None or self._pixels[0] != count:
            self._pixels = count, pixel_problem(reader, self.panel(), count, self._sign.failed_pixels)
        return self._pixels[1]
