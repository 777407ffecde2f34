// Choose a label: one click for a known class, or a new name.

import { setLabels } from "./api.js";
import { allClasses, classChip, isMeant } from "./classes.js";
import { h } from "./dom.js";
import { plural } from "./format.js";
import { attempt, badge } from "./parts.js";

export const labelButtons = (labels, choose, chosen, nearest) =>
  labels.map((label) =>
    h(
      "button",
      {
        onclick: () => choose(label),
        "aria-pressed": chosen != null && String(String(label) === String(chosen)),
      },
      classChip(label),
      nearest != null && String(label) === String(nearest) && badge("busy", "Nearest"),
    ),
  );

/** The name stays in the field unless `choose` resolves to true. */
export function newLabelForm(prompt, choose) {
  const onsubmit = async (event) => {
    event.preventDefault();
    const [field] = event.target.elements;
    const text = field.value.trim();
    if (text && isMeant(text) && (await choose(text))) field.value = "";
  };
  return h(
    "form.field",
    { onsubmit },
    h("input", { placeholder: prompt, "aria-label": prompt, maxlength: 256, required: true }),
    h("button", "Save"),
  );
}

/** Controls that label some windows of one stream, and offer to undo it. */
export function labelControls(windows, onlabelled) {
  const ids = windows.map((window) => window.prediction.id);
  const given = new Set(windows.map((window) => window.true_label));
  function choose(label) {
    let restore;
    return attempt(
      async () => {
        restore = await setLabels(windows[0].prediction.stream, ids, label);
        onlabelled?.();
      },
      `${plural(ids.length, "window")} labelled `,
      label == null ? "no longer." : classChip(label),
      h("button", { onclick: () => attempt(restore, "The labels are as they were.") }, "Undo"),
    );
  }
  return [
    labelButtons(allClasses(), choose, given.size === 1 ? [...given][0] : null),
    newLabelForm("New class", choose),
    [...given].some((label) => label != null) &&
      h(
        "button",
        { onclick: () => choose(null) },
        ids.length > 1 ? "Remove labels" : "Remove label",
      ),
  ];
}
