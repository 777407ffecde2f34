// A stretch of a stream, drawn from a `signal` reply. Along the axis every window takes one step,
// since a stream's times may repeat, jump or be no dates.

import { anomalyFigure, confidenceText, isUnusual } from "./anomaly.js";
import { axis, line, plain } from "./chart.js";
import { classColour, classOrder, isMistake } from "./classes.js";
import { channelRows } from "./curves.js";
import { h } from "./dom.js";
import { streamTime } from "./format.js";
import { colour } from "./theme.js";

const TICK_PIXELS = 170;
const LETTER_PIXELS = 7;
const STOPPED_PIXELS = 70;
const isWide = (width) => width > 600;

/** The same for all drawings of a stretch, so that a window's score stands under its signal. */
export const margins = (width) => ({ l: isWide(width) ? 110 : 84, r: 12, t: 8, b: 26 });

function stretchAxis(windows, width) {
  const marks = Math.max(2, Math.floor(width / TICK_PIXELS));
  const places = Array.from({ length: marks }, (_, at) => ((at + 0.5) * windows.length) / marks);
  const tickvals = [...new Set(places.map(Math.floor))].filter((index) => windows[index]);
  const startOf = (index) => windows.at(index)?.prediction.start;
  const span = startOf(-1) - startOf(0);
  return axis("", {
    tickvals,
    ticktext: tickvals.map((index) => streamTime(startOf(index), span)),
    tickangle: 0,
    range: [-0.5, windows.length - 0.5],
    showgrid: false,
    automargin: false,
  });
}

/** The runs of neighbours for which `read` gives the same, other than null or false. */
function runs(windows, read) {
  const found = [];
  windows.forEach((window, index) => {
    const [value, run] = [read(window), found.at(-1)];
    if (run?.last === index - 1 && run.value === value) run.last = index;
    else if (value != null && value !== false) found.push({ value, first: index, last: index });
  });
  return found;
}

const block = ({ first, last }, fillcolor, options) => ({
  type: "rect",
  x0: first - 0.5,
  x1: last + 0.5,
  yref: "paper",
  y0: 0,
  y1: 1,
  layer: "below",
  line: { width: 0 },
  fillcolor,
  ...options,
});

/** Red in an alarm, and grey with its word where the machine was stopped. */
function shading(windows, inAlarm, width) {
  const font = { color: colour("muted") };
  const label = ({ first, last }) => ({
    text: ((last - first + 1) * width) / windows.length > STOPPED_PIXELS ? "Stopped" : "",
    textposition: "top center",
    font,
  });
  return [
    ...runs(windows, (w) => inAlarm(w.prediction) && !w.prediction.stopped).map((run) =>
      block(run, colour("bad"), { opacity: 0.1 }),
    ),
    ...runs(windows, (w) => w.prediction.stopped).map((run) =>
      block(run, colour("border"), { label: label(run) }),
    ),
  ];
}

/** Each channel's outline, shaded where `inAlarm(prediction)`, under the windows' labels. */
export function signalFigure({ windows, low, high }, names, inAlarm, width) {
  const pieces = (low[0]?.length ?? 0) / windows.length;
  const zigzags = low.map((row, channel) => row.flatMap((at, i) => [at, high[channel][i]]));
  const x = zigzags[0]?.map((_, i) => (Math.floor(i / 2) + 0.5) / pieces - 0.5);
  const margin = { ...margins(width), t: 24 };
  const step = (width - margin.l - margin.r) / windows.length;
  const labelled = runs(windows, (w) => w.true_label?.toString());
  const letters = ({ first, last }) => Math.floor(((last - first + 1) * step) / LETTER_PIXELS);
  const { traces, layout } = channelRows(
    zigzags,
    names,
    (y, options) => line(x, y, colour("signal"), { width: 1, hoverinfo: "skip", ...options }),
    { automargin: false },
  );
  const strip = { ysizemode: "pixel", yanchor: 1, y0: 2, y1: 6 };
  return {
    traces,
    layout: {
      ...layout,
      margin,
      xaxis: stretchAxis(windows, width),
      shapes: [
        ...shading(windows, inAlarm, width),
        ...labelled.map((run) => block(run, classColour(run.value), strip)),
      ],
      annotations: labelled
        .filter((run) => letters(run) >= 4)
        .map((run) => ({
          text: plain(run.value, letters(run)),
          x: (run.first + run.last) / 2,
          y: 1,
          yref: "paper",
          yanchor: "bottom",
          yshift: 5,
          showarrow: false,
        })),
    },
  };
}

export function scoresFigure(windows, inAlarm, width) {
  const predictions = windows.map((window) => window.prediction);
  const { traces, layout } = anomalyFigure(predictions, stretchAxis(windows, width));
  const yaxis = { ...layout.yaxis, automargin: false };
  const shapes = shading(windows, inAlarm, width);
  return { traces, layout: { ...layout, yaxis, margin: margins(width), shapes } };
}

export function answersFigure(windows, width) {
  const thickness = Math.min(8, Math.max(1, (0.6 * width) / windows.length));
  const text = (label) => (label == null ? null : String(label));
  const running = windows.filter((w) => !w.prediction.stopped);
  const mistakes = running.filter(isMistake);
  const classes = [
    ...new Set([
      ...running.map((w) => text(w.prediction.label)),
      ...mistakes.map((w) => text(w.true_label)),
    ]),
  ].sort(classOrder);
  const marks = (shown, read, marker) => ({
    x: shown.map((w) => windows.indexOf(w)),
    y: shown.map((w) => classes.indexOf(text(read(w)))),
    mode: "markers",
    marker,
    customdata: shown.map((w) => w.prediction.id),
    hovertext: shown.map(hoverText),
    hoverinfo: "text",
  });
  return {
    traces: [
      marks(running, (w) => w.prediction.label, {
        symbol: "line-ns",
        size: Math.max(3, Math.min(16, 100 / classes.length)),
        line: { width: thickness, color: running.map((w) => classColour(w.prediction.label)) },
        opacity: running.map((w) => 0.2 + 0.8 * (w.prediction.confidence ?? 0)),
      }),
      marks(mistakes, (w) => w.true_label, {
        symbol: "x-thin",
        size: 7,
        line: { width: 1.5, color: colour("ink") },
      }),
    ],
    layout: {
      margin: margins(width),
      shapes: shading(windows, () => false, width),
      xaxis: stretchAxis(windows, width),
      yaxis: axis("", {
        automargin: false,
        tickvals: [...classes.keys()],
        ticktext: classes.map((label) => plain(label ?? "no model", isWide(width) ? 15 : 8)),
        range: [classes.length - 0.5, -0.5],
      }),
    },
  };
}

const hoverText = ({ prediction, true_label }) =>
  [
    isUnusual(prediction) && prediction.label != null
      ? `<b>unusual</b>, nearest ${plain(prediction.label)}`
      : `<b>${plain(prediction.label ?? "no model yet")}</b> ${confidenceText(prediction)}`,
    true_label == null ? "no label" : `label: ${plain(true_label)}`,
    `${plain(prediction.id)} at ${streamTime(prediction.start)}`,
  ].join("<br>");

export const answersLegend = () =>
  h(
    "p.legend",
    h("span", h("i", "▮"), "Answer, paler where less confident"),
    h("span", h("i", "✕"), "Label, where the answer was wrong"),
  );
