"""Keep the gateway's copy of the serving model up to date."""

import secrets
from collections.abc import Iterator

from sdstream.daemon.messages import ModelFacts, Published, PublishedMixing
from sdstream.daemon.process import Timer
from sdstream.daemon.trainer.persistence import PersistentLearner
from sdstream.learning.version import Version
from sdstream.shapelets import model_file

_BYTES_PER_SECOND = 10e6  # so that the refreshes of a large model leave time to serve it


class Publisher:
    """Sends the gateway whatever it lacks: the model file or only the head, and the corrections."""

    def __init__(self, persistent: PersistentLearner) -> None:
        self._persistent = persistent
        self._version: int | None = None  # of the file that was sent last
        self._token = ""
        self.timer = Timer(0.01)
        self.gateway_has: tuple[str, int] | None = None  # a token and a revision
        self.gateway_mixes: tuple[str, int, int] | None = None  # the stamp of its mixing

    def publish(self, now: float) -> Iterator[Published | PublishedMixing]:
        serving = self._persistent.learner.serving
        if serving is None or serving.number != self._persistent.saved_version:
            return
        if serving.number != self._version or self.gateway_has != (self._token, serving.revision):
            yield self._model(now)
        stamp = self._token, serving.revision, serving.corrections.edits
        if stamp != self.gateway_mixes:
            yield self._mixing(serving, stamp)
            self.gateway_mixes = stamp

    def _mixing(self, serving: Version, stamp: tuple[str, int, int]) -> PublishedMixing:
        mixing = serving.mixing
        had = self.gateway_mixes
        if mixing is None:
            return PublishedMixing(stamp, serving.number, None, None, [])
        if not had or had[0] != self._token or (news := serving.corrections.since(had[2])) is None:
            return PublishedMixing(stamp, serving.number, mixing, None, [])
        mixing.corrections = {stream: own for stream, own in news.items() if own is not None}
        removed = [stream for stream, own in news.items() if own is None]
        return PublishedMixing(stamp, serving.number, mixing, had[2], removed)

    def _model(self, now: float) -> Published:
        model = self._persistent.stored_model(None)
        has_file = self.gateway_has is not None and self.gateway_has[0] == self._token
        # Never both, since the two together may be more than the gateway takes in a frame.
        if has_file and model.version == self._version:
            head = model_file.head_to_bytes(model)
            file = None
        else:
            head = b""
            file = model_file.to_bytes(model)
            self._version = model.version
            self._token = secrets.token_hex(8)
        names = list(model.channel_names) if model.channel_names else None
        layout = model.channels, names, model.window, model.hop
        served = self._token, model.version, model.revision, list(model.classes)
        by_verdicts = self._persistent.learner.rests_on_verdicts
        facts = ModelFacts(*layout, *served, by_verdicts, rate=model.rate)
        self.gateway_has = facts.stamp
        self.timer.restart(now, self.timer.seconds + len(file or head) / _BYTES_PER_SECOND)
        return Published(facts, head, file)
