"""Every MQTT topic is built here."""

ROOT = "ttp"
EVERY_SITE = "+"


class Topics:
    def __init__(self, site_name: str) -> None:
        self._base = f"{ROOT}/{site_name}/"
        self.status = self._base + "status"
        self.order = self._base + "commands/update"
        self.answer = self._base + "answers/update"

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
