"""Any MQTT message as readings: in our own format, or by one of the site's feeds."""

from collections.abc import Iterable

from ttp_edge.errors import RefusedError
from ttp_edge.mqtt.feeds import FeedReader, SourcesRefusedError
from ttp_edge.mqtt.payloads import ReadingDecoder, bounded
from ttp_edge.mqtt.topics import Topics
from ttp_edge.readings import Reading
from ttp_edge.site.schema import Site


class MessageReader:
    def __init__(self, site: Site) -> None:
        topics = Topics(site.name)
        self._decoder = ReadingDecoder(site)
        self._sources = {topics.readings(name): name for name in site.sources}
        self._sources |= {topics.readings(name): alias.source for name, alias in site.aliases.items()}
        self._lanes = {topics.readings(name): alias.lane for name, alias in site.aliases.items() if alias.lane}
        self._feeds = [FeedReader(site, feed) for feed in site.feeds]
        self.subscriptions = list(dict.fromkeys([topics.readings("+"), *(feed.subscription for feed in site.feeds)]))

    def read(
        self, topic: str, payload: bytes, retained: bool, now: float, monotonic: float
    ) -> Iterable[Reading | RefusedError]:
        return list(self.results(topic, payload, retained, now, monotonic))

    def results(
        self, topic: str, payload: bytes, retained: bool, now: float, monotonic: float
    ) -> Iterable[Reading | RefusedError]:
        """As `read`, but a list's items are read only as they are asked for."""
        if retained:
            detail = "a retained reading would come again on every reconnect; send it unretained"
            return [self.blamed(RefusedError("retained", detail), topic)]
        if self._feeds and (mapped := self._mapped(topic)):
            return (result for feed, ids in mapped for result in bounded(feed.read(ids, payload, now, monotonic)))
        if (source := self._sources.get(topic)) is None:
            return [RefusedError("source", "not a source of this site")]
        try:
            return self._decoder.results(source, payload, now, self._lanes.get(topic))
        except RefusedError as refusal:
            return [refusal]

    def blamed(self, refusal: RefusedError, topic: str) -> SourcesRefusedError:
        """With the sources that it concerns, as far as it or its topic tells."""
        if isinstance(refusal, SourcesRefusedError):
            return refusal
        if mapped := self._mapped(topic):
            feed, ids = mapped[0]
            return feed.blamed(refusal, (ids,))
        return SourcesRefusedError(refusal, [self._sources[topic]] if topic in self._sources else [])

    def overdue(self, monotonic: float) -> list[Reading]:
        return [reading for feed in self._feeds for reading in feed.overdue(monotonic)]

    def _mapped(self, topic: str) -> list[tuple[FeedReader, dict[str, str]]]:
        return [(feed, ids) for feed in self._feeds if (ids := feed.ids_in(topic)) is not None]
