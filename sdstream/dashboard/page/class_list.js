// A kind's classes with their labels, to rename and to drop.

import { classChip, isKnown, isMeant, isNormal } from "./classes.js";
import { h } from "./dom.js";
import { count } from "./format.js";
import { ofKind } from "./kinds.js";
import { act, badge, name, table } from "./parts.js";

/** Takes the kind's status. */
export function classList({ classes, learner }) {
  const labels = new Map(Object.entries(learner.class_labels));
  const row = (label) => {
    const text = String(label);
    const button = (word, action) =>
      h("button", { onclick: () => action(text), "aria-label": `${word} ${text}` }, word);
    return h(
      "tr",
      h(
        "th",
        { scope: "row" },
        classChip(label),
        isNormal(label) && [" ", badge("good", "No fault")],
      ),
      h("td.number", count(labels.get(text) ?? 0)),
      h("td", h("div.controls", button("Rename", rename), button("Drop", drop))),
    );
  };
  const head = [h("th", "Class"), h("th.number", "Labels"), h("th", "Actions")];
  return table("Classes", head, classes.map(row));
}

function rename(label) {
  const to = prompt(`Rename “${label}” to:`, label)?.trim();
  if (!to || to === label || !isMeant(to, label)) return;
  const warnings = [
    isKnown(to) && `This merges “${label}” into “${to}”, and cannot be undone.`,
    isNormal(label) &&
      !isNormal(to) &&
      `“${to}” is not in the setting normal, so it counts as a fault.`,
  ].filter(Boolean);
  if (!warnings.length || confirm(warnings.join(" ")))
    act("rename_class", { label, to, ...ofKind() }, name(label), " is now ", name(to));
}

function drop(label) {
  if (
    confirm(`Forget “${label}”, and withdraw every label and verdict of it? This cannot be undone.`)
  )
    act("drop_class", { label, ...ofKind() }, name(label), " is dropped.");
}
