// A machine's trend, drawn: its change, its anomaly score and its channels, over one axis of time.

import { alarmLevel } from "./alarms.js";
import { LIMIT, scoreScale, scoreText } from "./anomaly.js";
import { axis, line, plainName } from "./chart.js";
import { periodText, plural } from "./format.js";
import { colour } from "./theme.js";
import { ticks } from "./ticks.js";
import { lines, stretches, wasStopped } from "./trends.js";

export const POINTS = 300;
export const MARGIN = { l: 46, r: 12, t: 46, b: 26 };
// In pixels. Each row but the first has its title in the gap above it.
const [CHANGE_HEIGHT, ROW_HEIGHT, GAP] = [130, 76, 32];
const TICK_PIXELS = 85;
const LETTER_PIXELS = 7.5;
const LARGEST_LINEAR_CHANGE = 30;
const FEW_POINTS = 60; // up to which each has a dot
const number = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 }).format;

export const trendHeight = (channels) =>
  MARGIN.t + CHANGE_HEIGHT + (1 + channels.length) * (GAP + ROW_HEIGHT) + MARGIN.b;

/** `statistic` is what is drawn of the `channels`: their "mean" or their "deviation". */
export function trendFigure({ trend, range, alarms, channels, statistic }, width) {
  const { points } = trend;
  const letters = Math.floor((width - MARGIN.l) / LETTER_PIXELS);
  const rows = [
    changeRow(points),
    anomalyRow(points),
    ...channels.map((channel) => channelRow(points, channel, statistic, letters)),
  ];
  const marks = ticks(range, Math.floor(width / TICK_PIXELS));
  const height = trendHeight(channels) - MARGIN.t - MARGIN.b;
  const suffix = (row) => (row ? row + 1 : "");
  const domain = (row) => {
    const bottom = Math.max(0, height - CHANGE_HEIGHT - row * (GAP + ROW_HEIGHT));
    return [bottom / height, row ? (bottom + ROW_HEIGHT) / height : 1];
  };
  const title = ({ title }, row) => ({
    text: title,
    xref: "paper",
    x: 0,
    yref: "paper",
    y: domain(row)[1],
    yanchor: "bottom",
    showarrow: false,
    font: { color: colour("ink") },
  });
  const yaxis = ({ scale }, row) => [
    `yaxis${suffix(row)}`,
    axis("", { nticks: 4, ...scale, domain: domain(row), automargin: false }),
  ];
  const xaxis = (options) =>
    axis("", {
      range: [range.start, range.end],
      tickvals: marks.map(({ time }) => time),
      ticktext: marks.map(({ text }) => text),
      tickangle: 0,
      automargin: false,
      ...options,
    });
  const traces = rows.flatMap(({ traces }, row) =>
    traces.map((trace) => ({ ...trace, yaxis: `y${suffix(row)}` })),
  );
  return {
    traces: [...traces, { xaxis: "x2", x: [], y: [] }], // an axis without a trace is not drawn
    layout: {
      margin: MARGIN,
      hovermode: "x",
      xaxis: xaxis({ anchor: `y${suffix(rows.length - 1)}` }),
      xaxis2: xaxis({
        overlaying: "x",
        side: "top",
        ticklabelstandoff: 22,
        showgrid: false,
        showline: false,
      }),
      ...Object.fromEntries(rows.map(yaxis)),
      annotations: rows.map(title),
      shapes: [...shading(trend, alarms, range, width), limitLine("y"), limitLine("y2")],
    },
  };
}

/** One line through the points, with a null wherever it breaks. */
function curve(points, read, color, { hover, ...options }) {
  const runs = lines(points, read);
  const each = (read) => runs.flatMap((run) => [...run.map((point) => read(point, run)), null]);
  const dot = (_, run) => (points.length <= FEW_POINTS || run.length === 1 ? 4 : 0);
  const words = (point) =>
    `${hover(point)}<br>${periodText(point)}, ${plural(point.windows, "window")}`;
  return line(
    each((point) => point.time),
    each(read),
    color,
    {
      mode: "lines+markers",
      marker: { size: each(dot).map(Number), opacity: 1, line: { width: 0 } },
      ...(hover ? { hovertext: each(words), hoverinfo: "text" } : { hoverinfo: "none" }),
      ...options,
    },
  );
}

function changeRow(points) {
  const { scale, height } = scoreScale(
    points.map((point) => point.change),
    LARGEST_LINEAR_CHANGE,
  );
  const hover = (point) => `<b>${scoreText(point.change)}</b>`;
  const options = { name: "change", width: 2.25, hover };
  return {
    title: "<b>Change</b> from the baseline",
    scale,
    traces: [curve(points, (point) => height(point.change), colour("accent"), options)],
  };
}

function anomalyRow(points) {
  const { scale, height } = scoreScale(points.map((point) => point.highest));
  const hover = (point) =>
    `<b>${scoreText(point.anomaly)}</b>, at most ${scoreText(point.highest)}`;
  const faint = { width: 1, opacity: 0.45, hoverinfo: "skip" };
  return {
    title: "<b>Anomaly score</b>: mean and highest",
    scale,
    traces: [
      curve(points, (point) => height(point.highest), colour("signal"), faint),
      curve(points, (point) => height(point.anomaly), colour("accent"), { hover }),
    ],
  };
}

function channelRow(points, channel, statistic, letters) {
  const of = (point) => point.channels[channel] ?? {};
  const read = (point) => of(point)[statistic];
  const hover = (point) => `<b>${number(of(point).mean)}</b> ± ${number(of(point).deviation)}`;
  const edges = (point) => [read(point) - of(point).deviation, read(point) + of(point).deviation];
  const outline = (run) => [
    ...run.map((point) => [point.time, edges(point)[1]]),
    ...run.toReversed().map((point) => [point.time, edges(point)[0]]),
    [null, null],
  ];
  const corners = statistic === "mean" ? lines(points, read).flatMap(outline) : [];
  const spread = { width: 0, fill: "toself", fillcolor: colour("spread"), hoverinfo: "skip" };
  const extremes = statistic === "mean" ? edges : (point) => [0, read(point)];
  const meaning = statistic === "mean" ? "mean ± deviation" : "deviation";
  return {
    title: `<b>${plainName(channel.replace(/^\d+$/, "channel $&"), letters - meaning.length)}</b>: ${meaning}`,
    scale: { range: steadyRange(points, read, extremes) },
    traces: [
      line(
        corners.map(([x]) => x),
        corners.map(([, y]) => y),
        colour("spread"),
        spread,
      ),
      curve(points, read, colour("signal"), { name: statistic, hover }),
    ],
  };
}

/** A start or a stop would flatten a long trend, so the points beside one set no scale. */
function steadyRange(points, read, extremes) {
  const steady = points.filter((_, at) =>
    [at - 1, at, at + 1].every((near) => !points[near]?.stopped),
  );
  const values = (steady.length > FEW_POINTS ? steady : points)
    .filter((point) => read(point) != null)
    .flatMap(extremes);
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  const room = 0.08 * (high - low) || 1;
  return [low - room, high + room];
}

const limitLine = (yref) => ({
  type: "line",
  xref: "paper",
  x0: 0,
  x1: 1,
  yref,
  y0: LIMIT,
  y1: LIMIT,
  line: { color: colour("bad"), width: 1, dash: "dash" },
});

/** Grey where the machine was stopped, and each alarm in its colour, at least two pixels wide. */
function shading(trend, alarms, range, width) {
  const length = range.end - range.start;
  const block = ({ start, end }, level, opacity) => ({
    type: "rect",
    x0: Math.max(range.start, start),
    x1: Math.min(range.end, Math.max(end ?? Infinity, start + (2 * length) / width)),
    yref: "paper",
    y0: 0,
    y1: 1,
    layer: "below",
    line: { width: 0 },
    fillcolor: colour(level),
    opacity,
  });
  const isShown = ({ cause, start, end }) =>
    cause !== "silent" && start <= range.end && (end ?? Infinity) >= range.start;
  return [
    ...stretches(trend, wasStopped, length / POINTS)
      .filter(({ value }) => value)
      .map((stop) => block(stop, "border", 0.6)),
    ...alarms.filter(isShown).map((alarm) => block(alarm, alarmLevel(alarm), 0.13)),
  ];
}
