// Choose a label: one click for a known class, or a new name.

import { classChip } from "./classes.js";
import { h } from "./dom.js";

export const labelButtons = (labels, choose, chosen) =>
  labels.map((label) =>
    h(
      "button",
      {
        onclick: () => choose(label),
        "aria-pressed": chosen != null && String(String(label) === String(chosen)),
      },
      classChip(label),
    ),
  );

/** The name stays in the field unless `choose` resolves to true. */
export function newLabelForm(prompt, choose) {
  const onsubmit = async (event) => {
    event.preventDefault();
    const [field] = event.target.elements;
    if (field.value.trim() && (await choose(field.value.trim()))) field.value = "";
  };
  return h(
    "form.field",
    { onsubmit },
    h("input", { placeholder: prompt, "aria-label": prompt, maxlength: 256, required: true }),
    h("button", "Save"),
  );
}
