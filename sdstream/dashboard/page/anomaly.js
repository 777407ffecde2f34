// Anomaly scores and sensor health, in words and drawn.

import { axis, line, plain } from "./chart.js";
import { classChip, isFault } from "./classes.js";
import { h } from "./dom.js";
import { NONE, percent, significant, streamTime } from "./format.js";
import { badge, name, names } from "./parts.js";
import { colour } from "./theme.js";

export const LIMIT = 1;
const MOST_NAMED_CHANNELS = 3;
const LARGEST_LINEAR_SCORE = 8;

/** These take a prediction or a stream. A failed sensor is no fault of the machine. */
export const hasFailed = ({ failed_channels }) => failed_channels?.length > 0;
export const isUnusual = (judged) => judged.anomaly >= LIMIT && !hasFailed(judged);
/** Whether its class says something about the machine. */
const isTrusted = (judged) => !(isUnusual(judged) || hasFailed(judged) || judged.stopped);
const showsFault = (stream) => isFault(stream.label, stream.kind) && isTrusted(stream);
export const isLearning = (stream) => !stream.has_baseline && !stream.stopped;
export const stoppedBadge = ({ stopped }) => stopped && badge("plain", "Stopped");

/** Rounded down, so that no usual score reads as the limit. */
export function scoreText(score) {
  if (score == null) return NONE;
  return score < 10 ? (Math.floor(100 * score + 1e-6) / 100).toFixed(2) : significant(score);
}

export const scoreFigure = (judged) =>
  h(isUnusual(judged) ? "strong.score.bad" : "span.score", scoreText(judged.anomaly));

export const changeFigure = ({ change }) =>
  h(change >= LIMIT ? "strong.score.warning" : "span.score", scoreText(change));

/** An unusual window's class is only the nearest, so its confidence would mislead. */
export const confidenceText = (judged) =>
  isTrusted(judged) ? percent(judged.confidence, 0) : NONE;

/** What a window was taken for, in short. */
export function answerWords(prediction) {
  const { label, anomaly } = prediction;
  if (prediction.stopped) return stoppedBadge(prediction);
  if (hasFailed(prediction)) return badge("warning", "Sensor");
  if (isUnusual(prediction))
    return [badge("bad", "Unusual"), label != null && [" nearest ", classChip(label)]];
  if (label != null) return [classChip(label), ` ${confidenceText(prediction)}`];
  return anomaly == null ? h("span.muted", "No score") : h("span", "Usual");
}

/** The first few. A channel without a name has its number. */
export function channelNames(channels) {
  const more = channels.length - MOST_NAMED_CHANNELS;
  const named = channels.slice(0, MOST_NAMED_CHANNELS);
  return [
    names(named.map((channel) => channel.replace(/^\d+$/, "channel $&"))),
    more > 0 && ` and ${more} more`,
  ];
}

export const failedBadge = (judged) =>
  hasFailed(judged) && badge("warning", ["Sensor failed: ", channelNames(judged.failed_channels)]);

/** Rounded down, so that only a finished baseline reads 100%. */
export const progressText = (share) => `${Math.floor(100 * share)}%`;

function learningBadge({ baseline_progress: share = 0 }) {
  const text = `Learning its baseline: ${progressText(share)}`;
  return h("span.badge.busy.progress", { style: `--share: ${share}` }, text);
}

export function stateBadges(stream) {
  const badges = [
    stream.muted_until && badge("plain", "Muted"),
    stream.silent && badge("bad", "Silent"),
    stoppedBadge(stream),
    showsFault(stream) && badge("bad", name(String(stream.label))),
    isUnusual(stream) && badge("bad", "Unusual"),
    failedBadge(stream),
    stream.changed && badge("warning", "Inputs changed"),
    isLearning(stream) && learningBadge(stream),
  ].filter(Boolean);
  return badges.length ? badges : badge("good", "Live");
}

/** The lower this is, the more a stream needs a look. */
export const stateRank = (stream) =>
  -16 * stream.silent -
  8 * (showsFault(stream) || isUnusual(stream)) -
  4 * hasFailed(stream) -
  2 * Boolean(stream.changed) -
  isLearning(stream);

/** An axis for scores, on which the limit shows, and each score's `height` on it. */
export function scoreScale(scores, largestLinear = LARGEST_LINEAR_SCORE) {
  const highest = Math.max(1.2 * LIMIT, ...scores);
  const scale =
    highest > largestLinear
      ? { type: "log", dtick: 1, range: [-1, Math.log10(highest) + 0.15] }
      : { range: [0, 1.1 * highest], nticks: 5 };
  const lowest = scale.type ? 0.1 : 0;
  return { scale, height: (score) => (score == null ? null : Math.max(score, lowest)) };
}

/** The scores of `predictions` in order, under the limit's line. A point carries its window's id. */
export function anomalyFigure(predictions, xaxis) {
  const scores = predictions.map((prediction) => prediction.anomaly);
  const tint = (prediction) =>
    colour(hasFailed(prediction) ? "warning" : isUnusual(prediction) ? "bad" : "accent");
  const { scale, height } = scoreScale(scores);
  return {
    traces: [
      line([...scores.keys()], scores.map(height), colour("signal"), {
        width: 0.75,
        mode: "lines+markers",
        marker: { size: 5, color: predictions.map(tint), line: { width: 0 } },
        customdata: predictions.map((prediction) => prediction.id),
        hovertext: predictions.map(hoverText),
        hoverinfo: "text",
      }),
      line(xaxis.range, [LIMIT, LIMIT], colour("bad"), {
        name: "limit",
        width: 1,
        dash: "dash",
        hoverinfo: "skip",
      }),
    ],
    layout: { xaxis, yaxis: axis("Anomaly score", scale) },
  };
}

const hoverText = (prediction) =>
  [
    `<b>${scoreText(prediction.anomaly)}</b>`,
    hasFailed(prediction) && `sensor failed: ${plain(prediction.failed_channels.join(", "))}`,
    `${plain(prediction.id)} at ${streamTime(prediction.start)}`,
  ]
    .filter(Boolean)
    .join("<br>");

export function anomalyLegend() {
  const key = (level, glyph, text) =>
    h("span", h("i", { style: `color: var(--${level})` }, glyph), text);
  return h(
    "p.legend",
    key("accent", "●", "Usual"),
    key("bad", "●", "Unusual"),
    key("warning", "●", "A sensor has failed"),
    key("bad", "- -", "Limit of the usual"),
  );
}
