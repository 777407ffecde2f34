// Why: one prediction, how its window differs from the usual, and the shapelets that decided it.

import {
  answerWords,
  failedBadge,
  hasFailed,
  isUnusual,
  scoreFigure,
  scoreText,
} from "../anomaly.js";
import { get } from "../api.js";
import { labelControls } from "../chooser.js";
import { classChip, classColour, isMistake } from "../classes.js";
import {
  channelName,
  comparedCharts,
  shapeletChart,
  shapeletKind,
  sourceChart,
  windowChart,
} from "../curves.js";
import { h, show } from "../dom.js";
import { percent, sentence, signed, streamTime, windowTime } from "../format.js";
import { hasKinds } from "../kinds.js";
import { badge, card, choices, heading, name, remember, route, waiting } from "../parts.js";

export const title = "Why";
export const seconds = 2;
export const isOfKind = true;

const SEARCHED = 500;
const MOST_STREAMS = 10; // of a kind, whose windows are listed
const LISTED = 50;
const MOST_PROBABILITIES = 5;
const MOST_DIFFERENCES = 3;
const LEAST_SHARE = 0.1;
// Each filter's title, the windows that it keeps, and what it says where there are none.
const FILTERS = new Map([
  ["all", ["All", () => true]],
  [
    "unusual",
    [
      "Unusual",
      ({ prediction }) => isUnusual(prediction) || hasFailed(prediction),
      ["Nothing unusual", "Among the latest windows, no score reaches the limit."],
    ],
  ],
  [
    "mistakes",
    ["Mistakes", isMistake, ["No mistakes", "Among the latest answers, every label agrees."]],
  ],
]);

export function open({ stream, id }) {
  const [filters, list, detail] = [h("div.segments"), h("div"), h("div.stack")];
  const [labelBadge, labelling] = [h("span"), h("div.controls.labelling")];
  let chosen = id == null ? null : { stream, id };
  let filter = "all";
  let windows = [];
  let explained, classes;
  let awaited; // what is shown with a passing error, and is asked for again

  function change(apply) {
    apply();
    drawList();
    dispatchEvent(new Event("stale"));
  }

  const listed = () => windows.filter(FILTERS.get(filter)[1]).slice(0, LISTED);

  function item(window) {
    const { prediction } = window;
    const pick = { stream: prediction.stream, id: prediction.id };
    const onclick = () => change(() => remember("why", (chosen = pick)));
    return h(
      "button",
      { onclick, "aria-pressed": String(chosen?.stream === pick.stream && chosen?.id === pick.id) },
      h(
        "div",
        answerWords(prediction),
        prediction.label == null && h("span.end", scoreFigure(prediction)),
      ),
      h(
        "div.muted",
        name(prediction.stream),
        isMistake(window) && badge("bad", "Wrong"),
        h("time.end", streamTime(prediction.start)),
      ),
    );
  }

  function drawList() {
    const none = windows.length ? FILTERS.get(filter)[2] : ["Waiting for a window", ""];
    const titles = [...FILTERS].map(([key, [text]]) => [key, text]);
    show(
      filters,
      choices(titles, filter, (value) => change(() => (filter = value))),
    );
    show(list, listed().length ? h("div.picks", listed().map(item)) : waiting(...none));
  }

  // The list stands still until asked, so that nothing moves under the pointer.
  async function refresh(status) {
    if (!windows.length || classes !== String(status.classes)) {
      const latest = await latestWindows(stream, status.kind);
      const fresh = new Map(latest.map((window) => [window.prediction.seq, window]));
      windows = windows.length
        ? windows.map((window) => fresh.get(window.prediction.seq) ?? window)
        : latest;
      classes = String(status.classes);
      chosen ??= listed()[0]?.prediction;
      drawList();
    }
    const wanted = JSON.stringify([chosen?.stream, chosen?.id, status.trainer, classes]);
    let window, cards;
    try {
      window = chosen && (await get("window", { stream: chosen.stream, id: chosen.id }));
    } catch (error) {
      if (error.code !== "unknown_window" && error.code !== "bad_request") throw error;
      cards = [noExplanation(error)];
    }
    if (window) follow(window);
    if (wanted === explained) return;
    let failure;
    if (window) {
      const found = await details(window, status).catch((error) => [
        noExplanation((failure = error)),
      ]);
      if (failure?.retry && wanted === awaited) return;
      cards = [answerCard(window, status, labelBadge, labelling), ...found];
    }
    detail.replaceChildren(...(cards ?? [noPrediction()]));
    explained = failure?.retry ? null : wanted;
    awaited = failure?.retry ? wanted : null;
  }

  /** Show the label that the chosen window has now. */
  function follow(window) {
    const { prediction, true_label } = window;
    const level = true_label == null ? "plain" : isMistake(window) ? "bad" : "good";
    const text = true_label == null ? "No label yet" : ["Label: ", name(String(true_label))];
    show(labelBadge, badge(level, text));
    show(labelling, h("span.muted", "Label it"), labelControls([window]));
    windows = windows.map((each) => (each.prediction.seq === prediction.seq ? window : each));
    drawList();
  }

  function showLatest() {
    windows = [];
    chosen = null;
    dispatchEvent(new Event("stale"));
  }

  const latest = h("button", { onclick: showLatest }, "Show the latest");
  const everyStream = stream != null && h("a", { href: route("why") }, "All streams");
  const element = h(
    "div.stack",
    heading(
      title,
      "Pick a prediction to see how its window differs from the usual, and what decided its class.",
      everyStream,
      latest,
    ),
    h("div.columns.narrow-left", card("Predictions", filters, list), detail),
  );
  return { element, refresh };
}

/** The newest first. A kind's are asked for by stream, since a faster kind would crowd them out. */
async function latestWindows(stream, kind) {
  let names = [stream];
  if (stream == null && hasKinds()) {
    const own = (await get("streams")).streams.filter((each) => each.kind === kind);
    own.sort((a, b) => b.last_seen - a.last_seen);
    names = own.slice(0, MOST_STREAMS).map((each) => each.stream);
  }
  const limit = Math.ceil(SEARCHED / names.length);
  const replies = await Promise.all(names.map((stream) => get("timeline", { stream, limit })));
  const windows = replies.flatMap((reply) => reply.windows);
  return windows.sort((a, b) => b.prediction.seq - a.prediction.seq);
}

const notice = (content) => h("section.card", content);
const noPrediction = () =>
  notice(waiting("Waiting for a prediction", "Its explanation will open here."));

const noExplanation = (error) => notice(waiting("No explanation", sentence(error.message)));

async function details(window, status) {
  const obstacle = obstacleTo(window.prediction, status);
  if (obstacle) return [notice(obstacle)];
  const found = (await reasons(window, status)).filter(Boolean);
  return isUnusual(window.prediction) ? found.toReversed() : found;
}

/** A card for a window's class and one for how it differs from the usual, where it has them. */
export async function reasons(window, status) {
  const { stream, id } = window.prediction;
  const explained = await get("explain", { stream, id });
  const { label, anomaly } = explained.explanation;
  return [
    label != null
      ? matchesCard(explained)
      : explained.model > 0 &&
        notice(
          waiting("The class cannot be explained", "Its version or the class itself is gone."),
        ),
    anomaly && differenceCard(anomaly, window, status.channel_names),
  ];
}

function obstacleTo({ model, anomaly, stopped }, status) {
  if (stopped) return waiting("Nothing to explain", "A stopped machine is not judged.");
  if (model == null && anomaly == null)
    return waiting("Nothing to explain", "This window came before its stream had a baseline.");
  if (!status.trainer)
    return waiting(
      "Waiting for the trainer",
      "It gives the explanations. Answers go on meanwhile.",
    );
  return null;
}

function answerTitle(prediction) {
  if (prediction.stopped) return "The machine was stopped";
  if (isUnusual(prediction) && prediction.label != null)
    return ["An unusual window, nearest to ", classChip(prediction.label)];
  if (prediction.model != null)
    return ["Version ", String(prediction.model), " answered ", classChip(prediction.label)];
  if (hasFailed(prediction)) return "A sensor has failed";
  if (prediction.anomaly == null) return "No score yet";
  return isUnusual(prediction) ? "An unusual window" : "A usual window";
}

function answerCard({ prediction, probabilities, values }, status, labelBadge, labelling) {
  const likeliest = Object.entries(probabilities)
    .sort((a, b) => b[1] - a[1])
    .slice(0, MOST_PROBABILITIES);
  const bar = ([label, share]) =>
    h(
      "div",
      classChip(label),
      h(
        "span.meter",
        h("i", { style: `--share: ${share}; --fill: ${classColour(label)}` }),
        percent(share),
      ),
    );
  const drawing = windowChart(values, status.channel_names);
  return card(
    answerTitle(prediction),
    h(
      "div.controls",
      failedBadge(prediction),
      prediction.anomaly != null &&
        badge(isUnusual(prediction) ? "bad" : "plain", `Anomaly ${scoreText(prediction.anomaly)}`),
      labelBadge,
    ),
    h(
      "p.muted",
      "Window ",
      name(prediction.id),
      " of ",
      name(prediction.stream),
      ` at ${windowTime(prediction)}`,
    ),
    likeliest.length && !isUnusual(prediction) && !prediction.stopped
      ? h("div.columns.wide-left", drawing, h("div.probabilities", likeliest.map(bar)))
      : drawing,
    labelling,
  );
}

function differenceCard(anomaly, { prediction, values }, names) {
  const { score, start, stop, usual } = anomaly;
  const now = { ...prediction, anomaly: score };
  const row = ({ channel, share }, place) => {
    const title = channelName(names, channel);
    const span = place === 0 && stop - start < values[channel].length && anomaly;
    const [own, other] = comparedCharts(title, { values: values[channel] }, usual[channel], span);
    const stretch = span && `, most unusual at samples ${start} to ${stop - 1}`;
    const isMissing = values[channel].every((value) => value == null);
    return h(
      "article.difference",
      h(
        "div",
        h("strong.figure", name(title)),
        h("span.meter", h("i", { style: `--share: ${share}` })),
        h("p.muted", `${percent(share, 0)} of the difference`),
      ),
      h("figure", h("figcaption", "This window", isMissing ? ", missing" : stretch), own),
      other && h("figure", h("figcaption", "A usual window"), other),
    );
  };
  const shown = anomaly.channels
    .slice(0, isUnusual(now) ? MOST_DIFFERENCES : 1)
    .filter(({ share }, place) => place === 0 || share >= LEAST_SHARE);
  const meaning = hasFailed(prediction)
    ? "With a failed sensor, the score says nothing about the machine."
    : isUnusual(now) && prediction.label != null
      ? "This window is like nothing known, so its class may be wrong however confident it is."
      : "A score of 1 is the limit of the usual.";
  return card(
    isUnusual(now) ? "What is unusual" : "Beside a usual window",
    null,
    prediction.anomaly != null &&
      isUnusual(now) !== isUnusual(prediction) &&
      h(
        "p.banner.warning",
        `What counts as usual has changed since, and this window would now score ${scoreText(score)}.`,
      ),
    h("p.muted", meaning),
    shown.map(row),
  );
}

function intervalName({ channel, series, start, stop }, names) {
  const extent =
    series === "spectrum"
      ? `${start.toPrecision(2)} to ${stop.toPrecision(2)} cycles a sample`
      : `samples ${start} to ${stop - 1}`;
  return [name(channelName(names, channel)), `: ${series}, ${extent}`];
}

function matchesCard({ against, answer_now, explanation }) {
  const { label, score, matches, other_shapelets, summaries, intercept, channels } = explanation;
  const sum = (reasons) => reasons.reduce((total, each) => total + each.contribution, 0);
  const { intervals, channel_names } = explanation;
  const largest = Math.max(...matches.map((match) => Math.abs(match.contribution)));
  const term = (text, value) => h("div", h("dt", text), h("dd", signed(value)));
  const row = (match) => {
    const { shapelet } = match;
    return h(
      "article.match",
      h(
        "div",
        h("strong.figure", signed(match.contribution)),
        h(
          "span.meter",
          h("i", { style: `--share: ${Math.abs(match.contribution) / largest || 0}` }),
        ),
        h("p", `Shapelet ${shapelet.index}`),
        h("p.muted", shapeletKind(shapelet)),
      ),
      h(
        "figure",
        h("figcaption", `Best match in this window, samples ${match.start} to ${match.stop - 1}`),
        shapeletChart(
          `Shapelet ${shapelet.index} where it matched`,
          channels[shapelet.channel],
          match,
          shapelet,
        ),
      ),
      h(
        "figure",
        h("figcaption", "Cut from a training window of ", classChip(shapelet.source.label)),
        sourceChart(shapelet),
      ),
    );
  };
  return card(
    ["What speaks for ", classChip(label), against != null && [" against ", classChip(against)]],
    null,
    answer_now != null &&
      String(answer_now) !== String(label) &&
      h(
        "p.banner.warning",
        h(
          "span",
          "The model has learnt since, and would now answer ",
          classChip(answer_now),
          ". This explains the answer that was served.",
        ),
      ),
    against != null &&
      score < 0 &&
      h("p.muted", "Later labels have changed the weights so much that its lead is gone."),
    h(
      "p.muted",
      "A shapelet counts by matching closely, or by finding no close match where another class would have one.",
    ),
    matches.map(row),
    h(
      "dl.facts",
      term("These shapelets", sum(matches)),
      term("Other shapelets", other_shapelets),
      intervals.map((each) => term(intervalName(each, channel_names), each.contribution)),
      term("Other intervals and summaries", summaries - sum(intervals)),
      term("Intercept", intercept),
      term("This stream's labels", explanation.correction),
      term("Its last answer", explanation.last_answer),
      term(against == null ? "Score" : "Lead", score),
    ),
  );
}
