// The gateway's history over a span of time, and its drawings.

import { get } from "./api.js";
import { axis, line, plain } from "./chart.js";
import { clock, date, now } from "./format.js";
import { hasKinds, kindOfEvent, ofKind } from "./kinds.js";
import { colour } from "./theme.js";

const POINTS = 400;
const SHORTEST_SPAN = 20;
const IDLE_STEP = 60; // seconds between the points of an idle gateway
const AWAY_FACTOR = 2.5; // thinning alone can make a step twice as long as the ones beside it
const MOST_MARKS = 300;
const NAME_PIXELS = 44;
const TICK_PIXELS = 100;
const NEW_VERSION = { title: "Promotion", colour: "good", symbol: "circle", glyph: "●", row: 2 };

/** The events that are marked over the scores, by kind. */
export const MARKS = {
  drift: { title: "Drift", colour: "bad", symbol: "triangle-down", glyph: "▼", row: 0 },
  discovery_started: {
    title: "Discovery",
    colour: "warning",
    symbol: "diamond",
    glyph: "◆",
    row: 1,
  },
  promoted: NEW_VERSION,
  rolled_back: { ...NEW_VERSION, title: "Rollback", symbol: "circle-open" },
  imported: { ...NEW_VERSION, title: "Import", symbol: "circle-open" },
};

/** One of the fixed scores, or a metric that the settings name. */
export const scoreOf = (scores, key) => scores[key] ?? scores.metrics[key];

/** The points and marks of the last `span` seconds. An update fetches only what is new. */
export class History {
  points = [];
  marks = [];
  #marksAsOf;

  constructor(span) {
    this.span = span;
  }

  async update({ learner, model, kind }) {
    const start = now() - this.span;
    const kept =
      this.points.length < 2 * POINTS ? this.points.filter((point) => point.time > start) : [];
    const since = kept.at(-1)?.time ?? start;
    const { points } = await get("history", { since, limit: POINTS, ...ofKind(kind) });
    this.points = [...kept, ...points.filter((point) => point.time > since)];
    const asOf = String([
      model,
      learner.version,
      learner.drifts,
      learner.discoveries,
      learner.discovering,
    ]);
    if (asOf !== this.#marksAsOf) {
      const { events } = await get("events", { kinds: Object.keys(MARKS), limit: MOST_MARKS });
      this.marks = events.filter((event) => !hasKinds() || kindOfEvent(event) === kind);
      this.#marksAsOf = asOf;
    }
  }

  scoreFigure(width, score, title, isShare) {
    const [start, end] = this.#range();
    const marks = this.marks.filter((event) => date(event.time) >= start);
    const format = isShare ? ".1%" : ".2f";
    const scale = isShare
      ? { tickformat: ".0%", range: [this.#floor(score), 1.01] }
      : { rangemode: "tozero" };
    return {
      traces: [
        this.#line((point) => scoreOf(point.rolling, score), colour("accent"), `%{y:${format}}`, {
          width: 2.25,
        }),
        ...Object.keys(MARKS).flatMap((kind) =>
          markTraces(kind, marks, ((end - start) * NAME_PIXELS) / width),
        ),
      ],
      layout: {
        margin: { l: 56, r: 24, t: 4, b: 40 },
        xaxis: this.#timeAxis(width),
        yaxis: axis(plain(title, 40), { domain: [0, 0.84], ...scale }),
        yaxis2: { visible: false, fixedrange: true, range: [0, 1] },
      },
    };
  }

  throughputFigure(width) {
    const fill = { fill: "tozeroy", fillcolor: colour("accent-wash") };
    return {
      traces: [
        this.#line(
          (point) => point.windows_per_second,
          colour("accent"),
          "%{y:,.0f} windows/s",
          fill,
        ),
      ],
      layout: {
        xaxis: this.#timeAxis(width),
        yaxis: axis("Windows/s", { rangemode: "tozero", nticks: 4 }),
      },
    };
  }

  latencyFigure(width) {
    const slowest = Math.max(0.01, ...this.points.map((point) => point.latency_p99 ?? 0));
    const range = [-1, Math.log10(1000 * slowest) + 0.2];
    const inMilliseconds = (field) => (point) =>
      point[field] == null ? null : 1000 * point[field];
    return {
      traces: [
        this.#line(inMilliseconds("latency_p99"), colour("muted"), "p99 up to %{y} ms", {
          width: 1,
          opacity: 0.6,
        }),
        this.#line(inMilliseconds("latency_median"), colour("accent"), "median up to %{y} ms"),
      ],
      layout: {
        xaxis: this.#timeAxis(width),
        yaxis: axis("Milliseconds", { type: "log", dtick: 1, range }),
      },
    };
  }

  /** A round share under the lowest point. It is at most a half, so that noise looks small. */
  #floor(score) {
    const lowest = Math.min(0.55, ...this.points.map((point) => point.rolling[score] ?? 1));
    return Math.max(0, Math.floor(10 * lowest - 0.5) / 10);
  }

  #range() {
    const end = now();
    return [date(Math.min(this.points[0]?.time ?? end, end - SHORTEST_SPAN)), date(end)];
  }

  #timeAxis(width) {
    const nticks = Math.ceil(width / TICK_PIXELS);
    const [start, end] = this.#range();
    const minutes = (end - start) / 60_000;
    const tickformat = minutes < 10 ? "%H:%M:%S" : minutes < 1500 ? "%H:%M" : "%e %b %H:%M";
    return axis("Time", {
      type: "date",
      range: [start, end],
      tickformat,
      nticks,
      tickangle: 0,
      showgrid: false,
    });
  }

  /** The line holds its level while the daemon idles, and breaks where the daemon was away. */
  #line(read, color, hover, options) {
    const times = [...this.points.map((point) => point.time), now()];
    const step = (index) => times[index + 1] - times[index] || 0;
    const pairs = this.points.flatMap((point, index) => {
      const here = [point.time, read(point)];
      if (step(index) > AWAY_FACTOR * Math.max(IDLE_STEP, step(index - 1), step(index + 1)))
        return [here, [point.time, null]];
      return step(index) > 2 && !point.windows_per_second
        ? [here, [times[index + 1] - 1, read(point)]]
        : [here];
    });
    const hovertemplate = `%{x|%e %b %H:%M:%S}<br>${hover}<extra></extra>`;
    return line(
      pairs.map(([time]) => date(time)),
      pairs.map(([, value]) => value),
      color,
      { hovertemplate, ...options },
    );
  }
}

/** For the events of one kind: a vertical line each, and a sign in the kind's own row on top. */
function markTraces(kind, marks, nameWidth) {
  const { title, symbol, row, colour: name } = MARKS[kind];
  const events = marks.filter((event) => event.kind === kind);
  if (!events.length) return [];
  const times = events.map((event) => date(event.time));
  const height = 0.97 - 0.045 * row;
  const versions = marks.filter((event) => MARKS[event.kind].row === NEW_VERSION.row);
  const hasRoom = (event) =>
    versions.includes(event) &&
    !versions.some(
      (later) => later.seq > event.seq && date(later.time) - date(event.time) < nameWidth,
    );
  const stems = line(
    times.flatMap((time) => [time, time, null]),
    times.flatMap(() => [0, height, null]),
    colour(name),
    { width: 1, yaxis: "y2", hoverinfo: "skip", opacity: kind === "drift" ? 0.6 : 0.16 },
  );
  const signs = {
    name: kind,
    x: times,
    y: times.map(() => height),
    yaxis: "y2",
    mode: "markers+text",
    marker: { symbol, size: 9, color: colour(name) },
    text: events.map((event) => (hasRoom(event) ? `v${event.version}` : "")),
    textposition: "middle right",
    hovertext: events.map(
      (event) => `<b>${title}</b> ${clock(event.time)}<br>${plain(event.reason, 90)}`,
    ),
    hoverinfo: "text",
    cliponaxis: false,
  };
  return [stems, signs];
}
