// The pieces that several views are made of.

import { post, query } from "./api.js";
import { h, show } from "./dom.js";
import { percent, sentence } from "./format.js";
import { hasKinds } from "./kinds.js";

const TOAST_MILLISECONDS = 8000;
const UNBROKEN_LETTERS = 20; // of a part of a name, which fit on any screen
let toastTimer;

export const route = (view, parameters = {}) => `#${view}${query(parameters)}`;

/** Remember a view's state in the address, so that a reload or a link returns to it. */
export const remember = (view, parameters) =>
  history.replaceState(history.state, "", route(view, parameters));

export const card = (title, aside, ...body) =>
  h("section.card", h("header", h("h2", title), aside), body);

export const heading = (title, text, ...controls) =>
  h("header.heading", h("div", h("h1", title), h("p.muted", text)), h("div.controls", controls));

export const waiting = (title, text) => h("div.waiting", h("strong", title), h("p", text));

/** `level` is good, warning, bad, busy or plain. */
export const badge = (level, text) => h(`span.badge.${level}`, text);

/** A user's name for something, in full. A long one wraps, after a slash where it can. */
export function name(text) {
  const parts = text.split(/(?<=[/_])/);
  const part = (text) => (text.length <= UNBROKEN_LETTERS ? h("span.unbroken", text) : text);
  return h("bdi.name", parts.length > 1 ? parts.map((text) => [part(text), h("wbr")]) : text);
}

/** Users' prose on one line, cut short where it is too long. */
export const brief = (text) => h("bdi.brief", { title: text }, text);

export const names = (texts) => texts.map((text, place) => [place > 0 && ", ", name(text)]);

/** What a list says of a stream under its name, and a search finds. */
export const streamWords = ({ kind, description }) =>
  [hasKinds() && kind, description].filter(Boolean).join(" · ");

export const streamNote = (stream) =>
  streamWords(stream) ? h("small.muted", brief(streamWords(stream))) : null;

/** A search field whose text is `chosen.search`. */
export const searchField = (prompt, chosen, onchange) =>
  h("input", {
    type: "search",
    value: chosen.search,
    placeholder: prompt,
    "aria-label": prompt,
    oninput: ({ target }) => onchange(target.value || null),
  });

/** Whether a search finds any of these words. */
export const finds = (search, ...words) =>
  words
    .join("\n")
    .toLowerCase()
    .includes((search ?? "").trim().toLowerCase());

export const natural = new Intl.Collator("en", { numeric: true }).compare;

/** An entry of a legend. */
export const swatch = (kind, text) => h("span", h(`i.swatch.${kind}`), text);

export const fact = (term, value) => h("div", h("dt", term), h("dd", value));

export const meter = (share) =>
  h("span.meter", share != null && h("i", { style: `--share: ${share}` }), percent(share));

export const table = (label, head, rows) =>
  h(
    "div.scroll",
    { tabindex: 0, role: "region", "aria-label": label },
    h("table", h("thead", h("tr", head)), h("tbody", rows)),
  );

/** Buttons of which one is chosen. `options` holds [value, content] pairs. */
export const choices = (options, chosen, choose) =>
  options.map(([value, content]) =>
    h(
      "button",
      { "aria-pressed": String(value === chosen), onclick: () => choose(value) },
      content,
    ),
  );

export function toast(...content) {
  const box = document.getElementById("toast");
  show(box, h("div", content));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => show(box), TOAST_MILLISECONDS);
}

/** Post an action, and say how it went. Returns whether it was carried out. */
export const act = (op, body, ...success) => attempt(() => post(op, body), success);

/** A request that got no answer may have been carried out. */
export const failure = ({ code, message }) => [
  code === "timeout" ? badge("warning", "Not confirmed") : badge("bad", "Not done"),
  `${sentence(message)} `,
];

/** The same for any function. */
export async function attempt(action, ...success) {
  try {
    await action();
  } catch (error) {
    toast(failure(error));
    return false;
  }
  toast(success);
  dispatchEvent(new Event("stale"));
  return true;
}

/** What a view that needs the trainer or a model is waiting for, if anything. */
export function waitingForModel(status) {
  if (status.model == null) {
    const text = `Anomaly scores need none. The trainer is ${status.learner.activity}.`;
    return waiting("No classifier yet", text);
  }
  if (!status.trainer)
    return waiting("Waiting for the trainer", "It keeps the models. Answers go on meanwhile.");
  return null;
}
