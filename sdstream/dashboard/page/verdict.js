// The card on which a person acknowledges an alarm, and says what it was.

import { isOfMachine } from "./alarms.js";
import { labelButtons, newLabelForm } from "./chooser.js";
import { classChip, faultClasses, normalClasses } from "./classes.js";
import { h, show } from "./dom.js";
import { clock } from "./format.js";
import { hasKinds } from "./kinds.js";
import { act, badge, card, name } from "./parts.js";

const NORMAL_MEANS = {
  sensor: "These channels may stand still for this long.",
  silent: "A pause this long raises no alarm again.",
};

/** Its `update` takes the reply to `alarm`. */
export function verdictCard() {
  const [state, options, actions] = [h("span"), h("div.stack"), h("div.stack.tight")];
  const note = h("textarea", {
    rows: 2,
    maxlength: 2000,
    placeholder: "Note (optional)",
    "aria-label": "Note",
  });
  let savedNote = "";

  function update({ alarm, windows }) {
    // A note that this person has not touched may have been changed by another.
    const send = (fields, ...success) =>
      act(
        "acknowledge",
        { alarm: alarm.alarm, note: note.value === savedNote ? null : note.value, ...fields },
        success,
      );
    const judge = (label) => send({ label }, "The verdict is ", classChip(label));
    const group = (title, meaning, labels, form) =>
      h(
        "div.stack.tight",
        h("p", h("strong", title), h("small.muted", meaning)),
        labels.length > 0 &&
          h("div.classes", labelButtons(labels, judge, alarm.verdict, alarm.nearest)),
        form,
      );
    const teaches = (text) =>
      windows.length ? text : "Its windows are no longer kept, so this teaches nothing.";
    const anywhere = hasKinds() ? "any stream of its kind" : "any stream";
    if (note.value === savedNote) note.value = alarm.note ?? "";
    savedNote = alarm.note ?? "";
    show(
      state,
      alarm.acknowledged ? badge("good", "Acknowledged") : badge("warning", "Needs a person"),
    );
    show(
      options,
      isOfMachine(alarm) &&
        group(
          "A fault",
          teaches(`The next one like it, on ${anywhere}, is raised under this name.`),
          faultClasses(),
          newLabelForm("Name a new fault", judge),
        ),
      normalClasses().length > 0 &&
        group(
          "A false alarm",
          NORMAL_MEANS[alarm.cause] ?? teaches("This becomes usual for the stream."),
          normalClasses(),
        ),
    );
    show(
      actions,
      h(
        "div.controls",
        h(
          "button",
          { onclick: () => send({}, alarm.acknowledged ? "The note is saved." : "Acknowledged.") },
          alarm.acknowledged ? "Save the note" : "Acknowledge without a verdict",
        ),
        alarm.verdict != null &&
          h(
            "button",
            { onclick: () => send({ label: null }, "The verdict is withdrawn.") },
            "Withdraw the verdict",
          ),
      ),
      alarm.acknowledged &&
        h(
          "p.muted",
          alarm.verdict == null ? "Acknowledged" : ["Judged ", classChip(alarm.verdict)],
          alarm.by != null && [" by ", name(alarm.by)],
          alarm.acknowledged_at == null
            ? ", as part of a loaded history."
            : ` at ${clock(alarm.acknowledged_at)}.`,
        ),
    );
  }

  const element = card("What was it?", state, options, note, actions);
  element.classList.add("verdict");
  return { element, update };
}
