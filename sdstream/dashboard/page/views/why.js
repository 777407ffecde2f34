// Why: one prediction, and the shapelets that decided it.

import { get } from "../api.js";
import { classChip, classColour, isMistake } from "../classes.js";
import { shapeletChart, shapeletKind, sourceChart, windowChart } from "../curves.js";
import { h, show } from "../dom.js";
import { clock, percent, sentence, signed } from "../format.js";
import {
  badge,
  card,
  choices,
  heading,
  name,
  remember,
  route,
  waiting,
  waitingForModel,
} from "../parts.js";

export const title = "Why";
export const seconds = 2;

const SEARCHED = 500;
const LISTED = 50;
const MOST_PROBABILITIES = 5;
const FILTERS = [
  ["all", "All"],
  ["mistakes", "Mistakes"],
];

export function open({ stream, id }) {
  const [filters, list, detail] = [h("div.segments"), h("div"), h("div.stack")];
  let chosen = id == null ? null : { stream, id };
  let filter = "all";
  let windows = [];
  let explained;

  function change(apply) {
    apply();
    drawList();
    dispatchEvent(new Event("stale"));
  }

  const listed = () =>
    windows.filter((window) => filter === "all" || isMistake(window)).slice(0, LISTED);

  function item(window) {
    const { prediction } = window;
    const pick = { stream: prediction.stream, id: prediction.id };
    const onclick = () => change(() => remember("why", (chosen = pick)));
    return h(
      "button",
      { onclick, "aria-pressed": String(chosen?.stream === pick.stream && chosen?.id === pick.id) },
      h(
        "div",
        classChip(prediction.label),
        isMistake(window) && badge("bad", "Wrong"),
        h("span.end", percent(prediction.confidence, 0)),
      ),
      h("div.muted", name(prediction.stream), h("time.end", clock(prediction.time))),
    );
  }

  function drawList() {
    const none = windows.length
      ? waiting("No mistakes", "Among the latest answers, every label agrees.")
      : waiting("Waiting for a window", "");
    show(
      filters,
      choices(FILTERS, filter, (value) => change(() => (filter = value))),
    );
    show(list, listed().length ? h("div.picks", listed().map(item)) : none);
  }

  // The list stands still until asked, so that nothing moves under the pointer.
  async function refresh(status) {
    if (!windows.length) {
      const reply = await get("timeline", { stream, limit: SEARCHED });
      windows = reply.windows.toReversed();
      chosen ??= listed()[0]?.prediction;
      drawList();
    }
    const wanted = JSON.stringify([chosen?.stream, chosen?.id, status.trainer]);
    if (wanted === explained) return;
    detail.replaceChildren(...(chosen ? await details(chosen, status) : [noPrediction()]));
    explained = wanted;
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
    heading(title, "Pick a prediction to see the shapelets that decided it.", everyStream, latest),
    h("div.columns.narrow-left", card("Predictions", filters, list), detail),
  );
  return { element, refresh };
}

const notice = (content) => h("section.card", content);
const noPrediction = () =>
  notice(waiting("Waiting for a prediction", "Its explanation will open here."));

async function details({ stream, id }, status) {
  const cards = [];
  try {
    const window = await get("window", { stream, id });
    cards.push(answerCard(window, status));
    const obstacle =
      window.prediction.model == null
        ? waiting("Nothing to explain", "This window came before the first model.")
        : waitingForModel(status);
    cards.push(obstacle ? notice(obstacle) : matchesCard(await get("explain", { stream, id })));
  } catch (error) {
    cards.push(notice(waiting("No explanation", sentence(error.message))));
  }
  return cards;
}

function answerCard(window, status) {
  const { prediction, true_label, probabilities, values } = window;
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
  const verdict =
    true_label == null
      ? badge("plain", "No label yet")
      : badge(isMistake(window) ? "bad" : "good", ["Label: ", name(String(true_label))]);
  return card(
    prediction.model == null
      ? "Not answered"
      : ["Version ", String(prediction.model), " answered ", classChip(prediction.label)],
    verdict,
    h(
      "p.muted",
      "Window ",
      name(prediction.id),
      " of ",
      name(prediction.stream),
      ` at ${clock(prediction.time)}`,
    ),
    h(
      "div.columns.wide-left",
      windowChart(values, status.channel_names),
      h("div.probabilities", likeliest.map(bar)),
    ),
  );
}

function matchesCard({ model, same_answer, explanation }) {
  const { label, score, matches, other_shapelets, summaries, intercept, channels } = explanation;
  const shown = matches.reduce((sum, match) => sum + match.contribution, 0);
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
    ["What speaks for ", classChip(label)],
    null,
    !same_answer &&
      h(
        "p.banner.warning",
        `Version ${model} has learnt since and would now answer otherwise. This explains its present answer.`,
      ),
    h(
      "p.muted",
      "A shapelet counts by matching closely, or by finding no close match where another class would have one.",
    ),
    matches.map(row),
    h(
      "dl.facts",
      term("These shapelets", shown),
      term("Other shapelets", other_shapelets),
      term("Channel summaries", summaries),
      term("Intercept", intercept),
      term("Score", score),
    ),
  );
}
