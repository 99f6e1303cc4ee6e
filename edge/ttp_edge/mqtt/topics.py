"""Every MQTT topic is built here."""

ROOT = "ttp"
EVERY_SITE = "+"


class Topics:
    def __init__(self, site_name: str) -> None:
        self._base = f"{ROOT}/{site_name}/"
        self.status = self._base + "status"
        self.order = self._base + "commands/update"
        self.answer = self._base + "answers/update"
        self.offer = self.order + "/parts"
        self.progress = self._base + "answers/parts"
        self.history = self._base + "history"
        self.history_request = self._base + "commands/history"

    def part(self, offer: str, number: int | str) -> str:
        # Below the offer, which a bridge of all `commands/#` then brings first.
        return f"{self.offer}/{offer}/{number}"

    def clearing(self, command: str) -> tuple[str, str]:
        """Where to clear a retained command: on our broker, and by a name that a bridge maps to it at the centre.

        Bridged out under its own name, a command that the cabinet still held would be sent back at each reconnect.
        """
        return command, self._base + "taken/" + command.removeprefix(self._base + "commands/")

    def readings(self, source: str) -> str:
        return f"{self._base}readings/{source}"

    def prediction(self, route: str) -> str:
        return f"{self._base}predictions/{route}"

    def sign(self, sign: str) -> str:
        return f"{self._base}signs/{sign}"

    def sign_state(self, sign: str) -> str:
        return f"{self._base}sign-states/{sign}"

    def override(self, sign: str) -> str:
        return f"{self._base}commands/signs/{sign}"

    def override_answer(self, sign: str) -> str:
        return f"{self._base}answers/signs/{sign}"


def site_of(topic: str) -> str:
    return topic.split("/")[1]
