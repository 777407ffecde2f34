// Drawings of windows, and of shapelets over them.

import { axis, chart, line, plain } from "./chart.js";
import { classColour } from "./classes.js";
import { plural } from "./format.js";
import { colour } from "./theme.js";

const MOST_STACKED_CHANNELS = 4;
const HOVER = { hovertemplate: "sample %{x}: %{y:.4~g}<extra></extra>" };

export const channelName = (names, channel) => names?.[channel] ?? `channel ${channel}`;

const signal = ({ positions, values }, options) =>
  line(positions, values, colour("signal"), { width: 1.25, ...HOVER, ...options });

const shape = ({ positions, values }, label, options) =>
  line(positions, values, classColour(label), { width: 3, ...HOVER, ...options });

/** A whole window, channels first: a row for each channel, or all in one where there are many. */
export function windowChart(values, names) {
  const stacked = values.length <= MOST_STACKED_CHANNELS;
  const rows = stacked ? values.length : 1;
  const suffix = (row) => (stacked && row ? row + 1 : "");
  const title = (row) =>
    stacked ? plain(channelName(names, row), 12) : plural(values.length, "channel");
  return chart("The window's values", Math.max(200, 40 + 75 * rows)).draw(() => ({
    traces: values.map((row, channel) => signal({ values: row }, { yaxis: `y${suffix(channel)}` })),
    layout: {
      grid: { rows, columns: 1, ygap: 0.22 },
      xaxis: axis("Sample", { showgrid: false }),
      ...Object.fromEntries(
        Array.from({ length: rows }, (_, row) => [
          `yaxis${suffix(row)}`,
          axis(title(row), { nticks: 4 }),
        ]),
      ),
    },
  }));
}

/** One channel of a window, with a shapelet over the span that it matched or was cut from. */
export function shapeletChart(description, curve, span, shapelet) {
  const title = plain(shapelet.channel_name ?? channelName(null, shapelet.channel), 16);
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
