"""Which sources count: those that are switched on, less the optional ones that never publish."""

from safety_filter_ros.runtime.settings import Settings


class Switches:
    def __init__(self, settings: Settings) -> None:
        self._heard: set[str] = set()
        self._switched_on: dict[str, float | None] = {}  # at the next tick's time
        self._off = _switched_off(settings)
        self.configure(settings)

    def configure(self, settings: Settings) -> set[str]:
        """Returns the topics that these settings switch on or off."""
        before, self._off, self._settings = self._off, _switched_off(settings), settings
        self._switched_on |= dict.fromkeys(before - self._off)
        self._optional = {topic for topic in settings.topics if not settings.source(topic).required}
        return before ^ self._off

    def accepts(self, topic: str) -> bool:
        """Call it for each message. It is false if the source is switched off."""
        if topic not in self._off:
            self._heard.add(topic)
            self._switched_on.pop(topic, None)
        return topic not in self._off

    def may_be_silent(self, topic: str, now: float) -> bool:
        if topic in self._off or topic in self._absent():
            return True
        if self._switched_on.get(topic, now) is None:
            self._switched_on[topic] = now
        since = self._switched_on.get(topic)
        return since is not None and 0 <= now - since <= self._settings.timeout(topic)

    @property
    def warnings(self) -> list[str]:
        found = [f"{topic} is switched off, so the filter is blind to it" for topic in self._off]
        found += [f"{topic} has not published, and is not required" for topic in self._absent()]
        return sorted(found)

    def _absent(self) -> set[str]:
        """The optional sources that have not published. With no other source, all are needed."""
        absent = self._optional - self._heard - self._off
        return absent if absent and set(self._settings.topics) - absent - self._off else set()


def _switched_off(settings: Settings) -> set[str]:
    return {topic for topic in settings.topics if not settings.source(topic).enabled}
