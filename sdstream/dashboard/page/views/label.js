// Label: the windows that are most worth labelling, one click or key each.

import { scoreFigure } from "../anomaly.js";
import { get } from "../api.js";
import { classChip } from "../classes.js";
import { windowChart } from "../curves.js";
import { h, show } from "../dom.js";
import { clock, percent } from "../format.js";
import { act, heading, name, waiting } from "../parts.js";

export const title = "Label";
export const seconds = 2;

const CARDS = 6;
const KEYS = [..."1234567890"];
const keyOf = ({ stream, id }) => JSON.stringify([stream, id]);

export function open() {
  // A card keeps its place until it is labelled or skipped, so nothing moves under the pointer.
  const slots = Array.from({ length: CARDS }, () => ({
    element: h("section.card.to-label", { hidden: true }),
  }));
  const empty = h("div");
  const offered = new Set();
  let active = slots[0];
  let classes = [];
  let latest; // resolves to the window that was labelled last, once the daemon has its label

  function activate(slot) {
    active = slot;
    for (const other of slots) other.element.classList.toggle("active", other === slot);
  }

  function move(step) {
    const from = slots.indexOf(active);
    const onwards = slots.map((_, count) => slots.at((from + step * (count + 1)) % CARDS));
    activate(onwards.find((slot) => slot.prediction) ?? active);
  }

  /** Give the slot's window a label, or skip it with null. */
  function settle(slot, label) {
    const { prediction } = slot;
    if (!prediction) return;
    const window = { stream: prediction.stream, id: prediction.id };
    slot.prediction = null;
    slot.element.inert = true;
    activate(slot);
    move(1);
    if (label == null) return dispatchEvent(new Event("stale"));
    const undoButton = h("button", { onclick: undo }, "Undo");
    latest = act(
      "label",
      { ...window, label },
      name(window.id),
      " is ",
      classChip(label),
      undoButton,
    ).then((done) => {
      if (!done) offered.delete(keyOf(window));
      return done && window;
    });
  }

  async function undo() {
    const window = await latest;
    if (!window) return;
    latest = null;
    offered.delete(keyOf(window));
    act("label", { ...window, label: null }, "The label was withdrawn.");
  }

  function fill(slot, { prediction, values }, status) {
    const other = h("input", {
      placeholder: "New class",
      "aria-label": "New class",
      maxlength: 256,
      required: true,
    });
    const onsubmit = (event) => {
      event.preventDefault();
      if (other.value.trim()) settle(slot, other.value.trim());
    };
    const answer =
      prediction.label == null
        ? prediction.anomaly != null && ["anomaly ", scoreFigure(prediction)]
        : ["answered ", classChip(prediction.label), ` ${percent(prediction.confidence, 0)}`];
    Object.assign(slot, { prediction, buttons: h("div.classes") });
    slot.element.replaceChildren(
      h("header", h("h2", name(prediction.stream)), h("span.muted", answer)),
      h("p.muted", name(prediction.id), ` at ${clock(prediction.time)}`),
      windowChart(values, status.channel_names),
      slot.buttons,
      h(
        "form",
        { onsubmit },
        other,
        h("button", "Add"),
        h("button.end", { type: "button", onclick: () => settle(slot, null) }, "Skip"),
      ),
    );
    slot.element.inert = false;
  }

  async function refresh(status) {
    classes = status.classes;
    const free = slots.filter((slot) => !slot.prediction);
    const { windows } = free.length
      ? await get("worth_labelling", { limit: Math.min(1000, CARDS + offered.size) })
      : { windows: [] };
    const fresh = windows
      .map((window) => window.prediction)
      .filter((prediction) => !offered.has(keyOf(prediction)));
    for (const [index, slot] of free.entries()) {
      const prediction = fresh[index];
      if (prediction) {
        fill(slot, await get("window", { stream: prediction.stream, id: prediction.id }), status);
        offered.add(keyOf(prediction));
      }
      slot.element.hidden = !prediction;
    }
    const filled = slots.filter((slot) => slot.prediction);
    for (const slot of filled) {
      const button = (label, place) =>
        h(
          "button",
          { onclick: () => settle(slot, label) },
          KEYS[place] && h("kbd", KEYS[place]),
          classChip(label),
        );
      show(slot.buttons, classes.map(button));
    }
    activate(active.prediction ? active : (filled[0] ?? active));
    show(
      empty,
      !filled.length &&
        h(
          "section.card",
          waiting(
            "Waiting for windows without a label",
            "The least certain ones will appear here.",
          ),
        ),
    );
  }

  function onkey(event) {
    if (
      event.target.matches("input") ||
      event.repeat ||
      event.ctrlKey ||
      event.metaKey ||
      event.altKey
    )
      return;
    const label = classes[KEYS.indexOf(event.key)];
    const commands = {
      arrowright: () => move(1),
      arrowleft: () => move(-1),
      s: () => settle(active, null),
      u: undo,
    };
    const command = commands[event.key.toLowerCase()];
    if (label != null) settle(active, label);
    else if (command) command();
    else return;
    event.preventDefault();
    active.element.scrollIntoView({ block: "nearest" });
  }

  for (const slot of slots) slot.element.addEventListener("focusin", () => activate(slot));
  const key = (text, meaning) => h("span", h("kbd", text), meaning);
  const element = h(
    "div.stack",
    heading(
      title,
      "The recent windows whose labels would teach the model most. It learns from each label at once.",
      h(
        "p.legend.keys",
        key("1–9", "label"),
        key("← →", "move"),
        key("S", "skip"),
        key("U", "undo"),
      ),
    ),
    h(
      "div.gallery.large",
      slots.map((slot) => slot.element),
    ),
    empty,
  );
  return { element, refresh, onkey };
}
