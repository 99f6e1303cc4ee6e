"""Any MQTT message as readings: in our own format, or by one of the site's feeds."""

from collections.abc import Iterable

from ttp_edge.errors import RefusedError
from ttp_edge.mqtt.feeds import FeedReader
from ttp_edge.mqtt.payloads import ReadingDecoder
from ttp_edge.mqtt.topics import Topics
from ttp_edge.readings import Reading
from ttp_edge.site.schema import Site


class MessageReader:
    def __init__(self, site: Site) -> None:
        topics = Topics(site.name)
        self._decoder = ReadingDecoder(site)
        self._sources = {topics.readings(name): name for name in site.sources}
        self._feeds = [FeedReader(site, feed) for feed in site.feeds]
        self.subscriptions = list(dict.fromkeys([topics.readings("+"), *(feed.subscription for feed in site.feeds)]))

    def read(
        self, topic: str, payload: bytes, retained: bool, now: float, monotonic: float
    ) -> Iterable[Reading | RefusedError]:
        try:
            if retained:
                raise RefusedError(
                    "retained", "a retained reading would come again on every reconnect; send it unretained"
                )
            if self._feeds and (
                mapped := [(feed, ids) for feed in self._feeds if (ids := feed.ids_in(topic)) is not None]
            ):
                return [result for feed, ids in mapped for result in feed.read(ids, payload, now, monotonic)]
            if source := self._sources.get(topic):
                return self._decoder.decode(source, payload, now)
            raise RefusedError("source", "not a source of this site")
        except RefusedError as refusal:
            return [refusal]

    def overdue(self, monotonic: float) -> list[Reading]:
        return [reading for feed in self._feeds for reading in feed.overdue(monotonic)]
