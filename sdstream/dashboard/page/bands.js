// Each stream's alarms and mutes as a band over time, on the daemon's clock.

import {
  alarmBadge,
  alarmLevel,
  alarmRoute,
  alarmWord,
  began,
  ended,
  isOpen,
  severity,
  when,
} from "./alarms.js";
import { scoreFigure, stateBadges, stoppedBadge } from "./anomaly.js";
import { h } from "./dom.js";
import { clock, now, tick } from "./format.js";
import { name, natural, route, streamNote } from "./parts.js";

const TICKS = [0, 0.25, 0.5, 0.75];

/** Each stream's state with its `alarms` and `mutes`, worst first. `events` are the mutes'. */
export function rankedStreams(streams, alarms, events) {
  const [alarmsOf, eventsOf] = [alarms, events].map((all) =>
    Map.groupBy(all, (each) => each.stream),
  );
  const rows = streams.map((state) => {
    const own = alarmsOf.get(state.stream) ?? [];
    const mutes = (eventsOf.get(state.stream) ?? []).flatMap((event, at, all) =>
      event.kind === "muted"
        ? [[event.time, Math.min(event.figures.until, all[at + 1]?.time ?? now())]]
        : [],
    );
    return { ...state, alarms: own, mutes, rank: Math.min(rank(), ...own.map(rank)) };
  });
  // Scores change with every window, and would keep the rows from standing still.
  return rows.sort((a, b) => a.rank - b.rank || natural(a.stream, b.stream));
}

/** Open alarms come before past ones, then those that wait for a person, then the worse cause. */
export const rank = (alarm) =>
  alarm ? 8 * !isOpen(alarm) + 4 * alarm.acknowledged + severity(alarm) : 16;

export function bands(rows, start) {
  const end = now();
  const share = (time) => (100 * (Math.min(end, Math.max(start, time)) - start)) / (end - start);
  const place = (from, to) => `right: ${100 - share(to)}%; width: ${share(to) - share(from)}%`;
  const episode = (alarm) =>
    h(
      `a.${alarmLevel(alarm)}`,
      {
        href: alarmRoute(alarm),
        style: place(began(alarm), ended(alarm)),
        title: `${alarmWord(alarm)} at ${clock(began(alarm))}. ${when(alarm)}`,
      },
      h("bdi", alarmWord(alarm)),
    );
  const row = (stream) => {
    const open = stream.alarms.filter(isOpen);
    return h(
      "li",
      h("a", { href: route("streams", { stream: stream.stream }) }, name(stream.stream), streamNote(stream)),
      h(
        "span.state",
        open.length
          ? [open.map(alarmBadge), stoppedBadge(stream)]
          : stateBadges({ ...stream, anomaly: null, label: null }),
      ),
      h(
        stream.stopped ? "div.band.stopped" : stream.has_baseline ? "div.band" : "div.band.learning",
        stream.mutes
          .filter(([, to]) => to > start)
          .map(([from, to]) => h("i.mute", { style: place(from, to), title: "Muted" })),
        stream.alarms.filter((alarm) => ended(alarm) > start).map(episode),
      ),
      h("span.number", scoreFigure(stream)),
    );
  };
  const ticks = TICKS.map((at) => h("span", tick(start + at * (end - start), end - start)));
  return h(
    "ol.bands",
    { "aria-label": "Streams, worst first" },
    h(
      "li.scale",
      h("span", "Stream"),
      h("span.state", "Now"),
      h("div", ticks),
      h("span.number", "Anomaly"),
    ),
    rows.map(row),
  );
}

export function bandsLegend(rows) {
  const key = (kind, text) => h("span", h(`i.swatch.${kind}`), text);
  return h(
    "p.legend",
    key("quiet", "No alarm"),
    key("bad", "Fault or unusual"),
    key("warning", "Sensor failed"),
    key("plain", "Silent"),
    key("good", "False alarm"),
    key("mute", "Muted"),
    key("learning", "Learning its baseline"),
    rows.some((row) => row.stopped) && key("stopped", "Stopped now"),
  );
}
