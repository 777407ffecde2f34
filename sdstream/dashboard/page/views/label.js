// Label: the windows that are most worth labelling, one click or key each.

import { answerWords, scoreFigure } from "../anomaly.js";
import { get, setLabels } from "../api.js";
import { newLabelForm } from "../chooser.js";
import { classChip } from "../classes.js";
import { windowChart } from "../curves.js";
import { h, show } from "../dom.js";
import { windowTime } from "../format.js";
import { ofKind } from "../kinds.js";
import { attempt, heading, name, waiting } from "../parts.js";

export const title = "Label";
export const seconds = 2;
export const isOfKind = true;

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
  let channelNames;
  const settled = []; // what Undo can take back, the latest last
  let saving = Promise.resolve();
  /** Saves and undos take their turns, so that each finds what the one before it left. */
  const inTurn = (work) => (saving = saving.then(work));
  const undoButton = () => h("button", { onclick: undo }, "Undo");

  function activate(slot) {
    active = slot;
    for (const other of slots) other.element.classList.toggle("active", other === slot);
  }

  function move(step) {
    const from = slots.indexOf(active);
    const onwards = slots.map((_, count) => slots.at((from + step * (count + 1)) % CARDS));
    activate(onwards.find((slot) => slot.prediction && !slot.element.inert) ?? active);
  }

  /** Give the slot's window a label, or skip it with null. Its card stays until that is saved. */
  function settle(slot, label) {
    const { prediction, values } = slot;
    if (!prediction || slot.element.inert) return;
    slot.element.inert = true;
    activate(slot);
    move(1);
    const save = async () => {
      const restore =
        label == null ? null : await setLabels(prediction.stream, [prediction.id], label);
      settled.push({ slot, prediction, values, restore });
      if (slot.prediction === prediction) slot.prediction = null;
    };
    const told = label == null ? " is skipped." : [" is ", classChip(label)];
    return inTurn(async () => {
      const isDone = await attempt(save, name(prediction.id), told, undoButton());
      if (!isDone) slot.element.inert = false;
      return isDone;
    });
  }

  /** The card returns to its place. The one that stood there is offered again later. */
  function undo() {
    const takeBack = async () => {
      const last = settled.at(-1);
      await last.restore?.();
      settled.pop();
      if (last.slot.prediction) offered.delete(keyOf(last.slot.prediction));
      fill(last.slot, last);
      activate(last.slot);
    };
    inTurn(() => {
      if (!settled.length) return;
      const { id } = settled.at(-1).prediction;
      return attempt(takeBack, name(id), " is as it was.", settled.length > 1 && undoButton());
    });
  }

  function fill(slot, { prediction, values }) {
    const score = prediction.label == null && prediction.anomaly != null && scoreFigure(prediction);
    Object.assign(slot, { prediction, values, buttons: h("div.classes") });
    slot.element.replaceChildren(
      h(
        "header",
        h("h2", name(prediction.stream)),
        h("span.muted", answerWords(prediction), score && [" anomaly ", score]),
      ),
      h("p.muted", name(prediction.id), ` at ${windowTime(prediction)}`),
      windowChart(values, channelNames),
      slot.buttons,
      h(
        "div.controls",
        newLabelForm("New class", (label) => settle(slot, label)),
        h("button.end", { onclick: () => settle(slot, null) }, "Skip"),
      ),
    );
    drawButtons(slot);
    offered.add(keyOf(prediction));
    slot.element.inert = slot.element.hidden = false;
  }

  function drawButtons(slot) {
    const button = (label, place) =>
      h(
        "button",
        { onclick: () => settle(slot, label) },
        KEYS[place] && h("kbd", KEYS[place]),
        classChip(label),
      );
    show(slot.buttons, classes.map(button));
  }

  async function refresh(status) {
    classes = status.classes;
    channelNames = status.channel_names;
    const free = slots.filter((slot) => !slot.prediction);
    const limit = Math.min(1000, CARDS + offered.size);
    const { windows } = free.length
      ? await get("worth_labelling", { limit, ...ofKind() })
      : { windows: [] };
    const fresh = windows
      .map((window) => window.prediction)
      .filter((prediction) => !offered.has(keyOf(prediction)));
    for (const [index, slot] of free.entries()) {
      const { stream, id } = fresh[index] ?? {};
      const window = id != null && (await get("window", { stream, id }));
      if (slot.prediction) continue; // Undo has filled it meanwhile
      if (window) fill(slot, window);
      else slot.element.hidden = true;
    }
    const filled = slots.filter((slot) => slot.prediction);
    filled.forEach(drawButtons);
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
