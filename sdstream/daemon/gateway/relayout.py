"""At the start, carry the journal over to the kinds and channels that the settings now have."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

from msgspec.structs import replace

from sdstream.channel_order import take_channels
from sdstream.daemon.gateway.schema import stored_shape
from sdstream.daemon.gateway.watches import WatchCache
from sdstream.daemon.journal import alarms, inboxes, streams, trends
from sdstream.daemon.journal.journal import Journal
from sdstream.daemon.journal.layouts import KindLayout, Layouts
from sdstream.daemon.settings import Settings
from sdstream.errors import InputError
from sdstream.monitoring.batch import LATE_MARK
from sdstream.monitoring.engine import Engine
from sdstream.monitoring.rearranging import rearrange
from sdstream.wire.reports import DEFAULT_KIND, Event


class Relayout:
    """Plans the change, and refuses one that loses what was learnt unless `afresh` allows it."""

    def __init__(self, journal: Journal, settings: Settings) -> None:
        self._journal = journal
        self._afresh = settings.afresh or []
        self._events: list[Event] = []
        self._before = before = Layouts([*journal.layouts.all], journal.layouts.current)
        self._widths = {}  # by slot, of the kinds that have had data or a model
        for number in before.current:
            layout = before.all[number]
            width, names = stored_shape(journal, layout.slot)
            before.all[number] = replace(layout, channels=layout.channels or names)
            if width:
                self._widths[layout.slot] = len(layout.channels or ()) or width
        self._keys = streams.with_state(journal) if self._widths else []
        self.layouts = Layouts([*before.all], [])
        wanted = [*_as_stated(settings)]
        for layout, earlier in zip(wanted, self._ancestors(wanted), strict=True):
            self._add(layout, earlier)
        self.is_needed = self.layouts != journal.layouts

    def carry_over(self, engine: Engine, watches: WatchCache) -> None:
        """Inside a transaction: store the layouts, and bring each stream to its new one."""
        journal = self._journal
        journal.set_fact("layouts", self.layouts)
        for event in self._events:
            journal.append_event(event)
        for key in self._keys:
            stream = key.removesuffix(LATE_MARK)
            old = self._before.number_of(stream)
            new = self.layouts.number_of(stream)
            was = self.layouts.all[old]
            now = self.layouts.all[new]
            places = self.layouts.places(old, new)
            if places or self._widths.get(was.slot) != self._width(was, now):
                inboxes.rearrange(journal, key, places)
                streams.rearrange(journal, key, places)
            if places and key == stream:
                engine.close_minute(stream)
                trends.rearrange(journal, stream, places)
            if obstacle := self._obstacle(was, now):
                alarms.rewrite_kept(journal, key, None)
                watches.forget(stream + LATE_MARK)
                engine.reset(stream, f"the baseline of {stream!r} starts afresh, since {obstacle}")
            elif places:
                alarms.rewrite_kept(journal, key, partial(take_channels, places=places))
                watch = watches.take(key)
                rearrange(watch, places, len(was.channels or ()))
                watches.replace(key, watch)

    def _ancestors(self, wanted: list[KindLayout]) -> list[KindLayout | None]:
        """A kind goes on from the one of its name. A new one may inherit, with most of their
        streams, from a kind that is gone or from the default."""
        before = self._before
        earlier = {before.all[number].kind: before.all[number] for number in before.current}
        names = [layout.kind for layout in wanted]
        new = set(names) - earlier.keys()
        now = Layouts(wanted, [*range(len(wanted))])
        for name in [name for name in earlier if name == DEFAULT_KIND or name not in names]:
            own = (key for key in self._keys if before.of(key).kind == name)
            for heir, _ in Counter(now.of(key).kind for key in own).most_common(1):
                if heir in new:
                    new.remove(heir)
                    earlier[heir] = earlier.pop(name)
        return [earlier.get(name) for name in names]

    def _add(self, layout: KindLayout, earlier: KindLayout | None) -> None:
        known = self.layouts.all
        if earlier is None or self._obstacle(earlier, layout):
            layout = replace(layout, slot=1 + max(each.slot for each in known))
        else:
            if earlier.slot in self._widths:
                self._tell_of_channels(earlier, layout)
            channels = layout.channels or earlier.channels
            window = layout.window or earlier.window
            rate = layout.rate or earlier.rate
            layout = replace(layout, slot=earlier.slot, channels=channels, window=window, rate=rate)
            if earlier.channels is None:  # its windows get these names, in this order
                known[known.index(earlier)] = replace(earlier, channels=layout.channels)
        if layout not in known:
            known.append(layout)
        self.layouts.current.append(known.index(layout))

    def _width(self, old: KindLayout, new: KindLayout) -> int | None:
        return len(new.channels or ()) or self._widths.get(new.slot, self._widths.get(old.slot))

    def _obstacle(self, old: KindLayout, new: KindLayout) -> str | None:
        """Why nothing that was learnt under one layout fits the other."""
        if (width := self._widths.get(old.slot)) is None:
            return None
        changes = [("window", old.window, new.window), ("rate", old.rate, new.rate)]
        if not (old.channels and new.channels and len(set(old.channels)) == len(old.channels)):
            changes.append(("number of unnamed channels", width, self._width(old, new)))
        for name, was, now in changes:
            if was and now and was != now:
                obstacle = f"the {name} has changed from {was:g} to {now:g}"
                if new.kind in self._afresh:
                    return obstacle
                raise InputError(
                    f"for the kind {new.kind!r} {obstacle}, which its baselines and its classifier "
                    f"cannot follow; change it back, or learn them anew with "
                    f"--set afresh={new.kind}, which keeps its alarms"
                )
        return None

    def _tell_of_channels(self, old: KindLayout, new: KindLayout) -> None:
        if old.channels and new.channels and set(old.channels) != set(new.channels):
            added = [name for name in new.channels if name not in old.channels]
            removed = [name for name in old.channels if name not in new.channels]
            reason = f"the kind {new.kind!r} has gained the channels {added} and lost {removed}"
            self._events.append(Event("channels_changed", reason))


def _as_stated(settings: Settings) -> Iterator[KindLayout]:
    """With a slot that no kind has."""
    for kind, own in settings.by_kind().items():
        patterns = (settings.kinds or {}).get(kind, {}).get("streams", ["*"])
        channels = tuple(own.channels) if own.channels else None
        yield KindLayout(kind, -1, tuple(patterns), channels, own.window, own.rate)
