// Models: every version with its cause and figures, what can be done to it, and its shapelets.

import { get, query } from "../api.js";
import { classList } from "../class_list.js";
import { classChip } from "../classes.js";
import { shapeletKind, sourceChart } from "../curves.js";
import { h, show } from "../dom.js";
import { ago, capital, clock, percent, plural, sentence } from "../format.js";
import { ofKind } from "../kinds.js";
import {
  act,
  badge,
  card,
  heading,
  meter,
  remember,
  table,
  waiting,
  waitingForModel,
} from "../parts.js";

export const title = "Models";
export const seconds = 2;
export const isOfKind = true;

const GALLERY_SHAPELETS = 12;
const STATES = {
  serving: ["good", "Serving"],
  shadow: ["busy", "At the gate"],
  retired: ["plain", "Retired"],
  rejected: ["warning", "Rejected"],
};
const HEAD = ["Version", "State", "Made", "Cause", "Gate", "Live accuracy", "Actions"];

export function open(parameters) {
  const [controls, versions, galleryTitle, gallery] = [
    h("div.controls"),
    h("div.versions"),
    h("span"),
    h("div"),
  ];
  const classes = h("div.class-list");
  const classesCard = card("Classes", null, classes);
  let chosen = Number(parameters.version) || null;
  let drawn;

  function choose(version) {
    chosen = version;
    remember("models", { version, ...ofKind() });
    dispatchEvent(new Event("stale"));
  }

  async function refresh(status) {
    const obstacle = waitingForModel(status);
    classesCard.hidden = !status.classes.length;
    show(classes, classList(status));
    galleryCard.hidden = Boolean(obstacle);
    show(controls, !obstacle && controlButtons(status.learner));
    if (obstacle) return show(versions, obstacle);
    const { models, stored, pinned } = await get("models", ofKind());
    const version = chosen ?? status.model;
    const rows = models
      .toSorted((a, b) => b.version - a.version)
      .map((model) =>
        versionRow(model, { stored: stored.includes(model.version), pinned, version, choose }),
      );
    show(
      versions,
      table(
        "Versions",
        HEAD.map((text) => h("th", text)),
        rows,
      ),
    );

    const available = stored.includes(version);
    const wanted = JSON.stringify([version, available, status.classes]);
    if (drawn === wanted) return;
    const content = available
      ? await shapeletGallery(version).catch(explainRefusal)
      : waiting(
          "Not in the store",
          "Only versions that have served are kept, and old ones expire.",
        );
    show(galleryTitle, `The most useful shapelets of version ${version}`);
    gallery.replaceChildren(content);
    drawn = wanted;
  }

  const galleryCard = card(galleryTitle, null, gallery);
  galleryCard.hidden = classesCard.hidden = true;
  const element = h(
    "div.stack",
    heading(title, "A version is one set of shapelets. Every label refreshes its head.", controls),
    card("Versions", null, versions),
    classesCard,
    galleryCard,
  );
  return { element, refresh };
}

function controlButtons({ pinned, discovering, activity }) {
  const pin = pinned
    ? ["Unpin", "unpin", "The model learns again."]
    : ["Pin", "pin", "The model stays as it is."];
  const [text, op, done] = pin;
  return [
    h("span.muted", sentence(activity)),
    h("button", { onclick: () => act(op, ofKind(), done) }, text),
    h(
      "button.primary",
      {
        disabled: discovering || pinned,
        onclick: () => act("retrain", ofKind(), "A discovery was asked for."),
      },
      "Retrain",
    ),
  ];
}

function versionRow(model, { stored, pinned, version: chosen, choose }) {
  const { version, state, gate, live } = model;
  const own = { version, ...ofKind() };
  const rollBack = () =>
    confirm(
      `Serve version ${version} again? It stays pinned, and does not learn, until you unpin it.`,
    ) && act("rollback", own, `Version ${version} serves again, pinned.`);
  const named = (text) => ({ "aria-label": `${text} version ${version}` });
  const note = (text) => h("small.muted", text);
  return h(
    "tr",
    { "aria-current": version === chosen && "true" },
    h(
      "th",
      { scope: "row" },
      h("strong", `v${version}`),
      note(`${model.method}, ${plural(model.shapelets, "shapelet")}`),
    ),
    h("td", badge(...STATES[state]), state === "serving" && pinned && badge("plain", "Pinned")),
    h("td", { title: clock(model.created) }, ago(model.created)),
    h("td.prose", capital(model.cause)),
    h(
      "td",
      { "data-title": "Gate" },
      gate
        ? [
            percent(gate.accuracy, 0),
            note(
              `v${gate.serving_version}: ${percent(gate.serving_accuracy, 0)}, on ${plural(gate.labels, "label")}`,
            ),
          ]
        : h("span.muted", state === "shadow" ? "Collecting labels" : "Skipped"),
    ),
    h(
      "td",
      { "data-title": "Live accuracy" },
      meter(live.accuracy),
      note(plural(live.count, "label")),
    ),
    h(
      "td",
      stored &&
        h(
          "div.controls",
          h("button", { ...named("Shapelets of"), onclick: () => choose(version) }, "Shapelets"),
          h(
            "a.button",
            { ...named("Download"), href: `api/export_model${query(own)}`, download: true },
            "Download",
          ),
          state !== "serving" &&
            h("button", { ...named("Roll back to"), onclick: rollBack }, "Roll back"),
        ),
    ),
  );
}

/** A stored version may have lost all of its classes. */
function explainRefusal(error) {
  if (error.code !== "refused") throw error;
  return waiting("No shapelets to show", sentence(error.message));
}

async function shapeletGallery(version) {
  const { overview } = await get("shapelets", { version, limit: GALLERY_SHAPELETS, ...ofKind() });
  if (!overview.most_useful.length)
    return waiting("Nothing to tell apart", "This version knows one class only.");
  const picture = ({ shapelet, usefulness }) =>
    h(
      "figure",
      h(
        "figcaption",
        classChip(shapelet.source.label),
        h("span.end", `${percent(usefulness)} of the weight`),
      ),
      sourceChart(shapelet),
      h("small.muted", `Shapelet ${shapelet.index}: ${shapeletKind(shapelet)}`),
    );
  return h("div.gallery", overview.most_useful.map(picture));
}
