// Drawings of windows, and of shapelets over them.

import { axis, chart, line, plainName } from "./chart.js";
import { classColour } from "./classes.js";
import { significant } from "./format.js";
import { colour } from "./theme.js";

const MOST_CHANNELS = 16;
const MOST_ROOMY_CHANNELS = 3;
const HOVER = { hovertemplate: "sample %{x}: %{y:.4~g}<extra></extra>" };

export const channelName = (names, channel) => names?.[channel] ?? `channel ${channel + 1}`;

const signal = ({ positions, values }, options) =>
  line(positions, values, colour("signal"), { width: 1.25, ...HOVER, ...options });

const shape = ({ positions, values }, label, options) =>
  line(positions, values, classColour(label), { width: 3, ...HOVER, ...options });

const isRoomy = (values) => values.length <= MOST_ROOMY_CHANNELS;

export const rowsHeight = (values) =>
  Math.max(200, 40 + (isRoomy(values) ? 75 : 30) * Math.min(values.length, MOST_CHANNELS));

/** A figure with a row and a scale for each of the first channels. `trace` draws one. */
export function channelRows(values, names, trace, axisOptions = {}) {
  const rows = values.slice(0, MOST_CHANNELS);
  const suffix = (channel) => (channel ? channel + 1 : "");
  const yaxis = (row, channel) => {
    const title = plainName(channelName(names, channel), 12);
    const scale = isRoomy(rows) ? axis(title, { nticks: 4 }) : slimAxis(title, row);
    return [`yaxis${suffix(channel)}`, { ...scale, ...axisOptions }];
  };
  return {
    traces: rows.map((row, channel) => trace(row, { yaxis: `y${suffix(channel)}` })),
    layout: {
      grid: { rows: rows.length, columns: 1, ygap: 0.2 },
      ...Object.fromEntries(rows.map(yaxis)),
    },
  };
}

/** A whole window, channels first. */
export function windowChart(values, names) {
  const cut =
    values.length > MOST_CHANNELS
      ? ` (the first ${MOST_CHANNELS} of ${values.length} channels)`
      : "";
  return chart("The window's values", rowsHeight(values)).draw(() => {
    const { traces, layout } = channelRows(values, names, (row, at) => signal({ values: row }, at));
    return { traces, layout: { ...layout, xaxis: axis(`Sample${cut}`, { showgrid: false }) } };
  });
}

/** For a row too low for ticks: one label, with the channel's name and range. */
function slimAxis(title, row) {
  const known = row.filter((value) => value != null).sort((a, b) => a - b);
  const [low = 0, high = 0] = [known[0], known.at(-1)];
  const range = known.length ? `${significant(low)} to ${significant(high)}` : "missing";
  return axis("", {
    tickvals: [low / 2 + high / 2],
    ticktext: [`${title}<br>${range}`],
    tickfont: { size: 10 },
    ...(known.length ? {} : { range: [-1, 1] }),
    showgrid: false,
  });
}

/** One channel of a window, with a shapelet over the span that it matched or was cut from. */
export function shapeletChart(description, curve, span, shapelet) {
  const title = plainName(shapelet.channel_name ?? channelName(null, shapelet.channel), 16);
  const { label } = shapelet.source;
  const { positions } = span.shape;
  const band = {
    x0: positions[0],
    x1: positions.at(-1),
    yref: "paper",
    y0: 0,
    y1: 1,
    layer: "below",
  };
  return chart(description, 150).draw(() => ({
    traces: [signal(curve), shape(span.shape, label)],
    layout: {
      xaxis: axis("Sample", { showgrid: false }),
      yaxis: axis(title, { nticks: 4 }),
      shapes: [
        { ...band, type: "rect", fillcolor: classColour(label), opacity: 0.1, line: { width: 0 } },
      ],
    },
  }));
}

/** One channel of two windows, drawn apart on one scale. `span` is marked in the first. */
export function comparedCharts(title, curve, usual, span) {
  const values = [...curve.values, ...(usual?.values ?? [])].filter((value) => value != null);
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  const high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  const room = 0.05 * (high - low) || 1;
  const band = ({ start, stop }) => ({
    type: "rect",
    x0: start,
    x1: stop - 1,
    yref: "paper",
    y0: 0,
    y1: 1,
    layer: "below",
    fillcolor: colour("bad"),
    opacity: 0.12,
    line: { width: 0 },
  });
  const lastSample = ({ positions, values }) => positions?.at(-1) ?? values.length - 1;
  const draw = (description, shown, marked) =>
    chart(description, 150).draw(() => ({
      traces: [signal(shown)],
      layout: {
        xaxis: axis("Sample", { showgrid: false, range: [0, lastSample(shown)] }),
        yaxis: axis(plainName(title, 16), { nticks: 4, range: [low - room, high + room] }),
        shapes: marked ? [band(marked)] : [],
      },
    }));
  return [
    draw(`${title} in this window`, curve, span),
    usual && draw(`${title} in a usual window`, usual),
  ];
}

export const sourceChart = (shapelet) =>
  shapeletChart(
    `Shapelet ${shapelet.index} over the training window that it was cut from`,
    shapelet.source.curve,
    shapelet.source,
    shapelet,
  );

/** What a shapelet compares, in words. */
export const shapeletKind = ({ scale, differenced, normalised }) =>
  [differenced ? "steps" : "values", normalised && "normalised", `scale ${+scale.toFixed(1)}`]
    .filter(Boolean)
    .join(", ");
