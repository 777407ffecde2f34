// One machine's own settings, its name and its retirement.

import { h } from "./dom.js";
import { act, name, remember } from "./parts.js";

const NUMBER = { type: "number", placeholder: "As in the settings" };
// Each setting's title, what it does, and what its field takes.
const FIELDS = Object.entries({
  sensitivity: ["Sensitivity", "Multiplies its scores", { ...NUMBER, max: 100, step: "any" }],
  on_delay: ["On delay", "Windows before an alarm", { ...NUMBER, min: 1, max: 10_000 }],
  off_delay: ["Off delay", "Windows before it clears", { ...NUMBER, min: 1, max: 1_000_000 }],
  description: ["Description", "What and where it is", { maxlength: 2000 }],
});

/** Takes a stream's state. Keep it out of `show`, so that a refresh leaves what was typed. */
export function machineForm(state, close) {
  const { stream } = state;
  const field = ([key, [title, meaning, options]]) =>
    h(
      "label",
      h("strong", title),
      h("input", { ...options, name: key, value: state[key] }),
      h("small.muted", meaning),
    );
  // Only what this person changed is sent, since another may have changed the rest.
  const onsubmit = async (event) => {
    event.preventDefault();
    const changes = [...event.target.querySelectorAll("input")]
      .filter((input) => input.value !== input.defaultValue.replace(/[\r\n]/g, ""))
      .map((input) => [input.name, valueOf(input)]);
    const body = { stream, ...Object.fromEntries(changes) };
    if (await act("configure", body, name(stream), " has its new settings.")) close();
  };
  const button = (text, onclick) => h("button", { type: "button", onclick }, text);
  return h(
    "form.menu.machine",
    { onsubmit },
    h("div.fields", FIELDS.map(field)),
    h(
      "div.controls",
      h("button.primary", "Save"),
      button("Cancel", close),
      h(
        "div.controls.end",
        button("Rename", () => rename(stream)),
        button("Forget", () => forget(stream)),
      ),
    ),
  );
}

function valueOf({ value, type }) {
  if (!value.trim()) return null;
  return type === "number" ? Number(value) : value.trim();
}

async function rename(stream) {
  const to = prompt(`Rename “${stream}”. Its sender must use the new name too.`, stream)?.trim();
  if (!to || to === stream) return;
  if (await act("rename_stream", { stream, to }, name(stream), " is now ", name(to))) reopen(to);
}

async function forget(stream) {
  const question =
    `Forget “${stream}”, with its baseline and its settings? Its past alarms remain. ` +
    "If it sends again, it begins afresh. This cannot be undone.";
  if (!confirm(question)) return;
  if (await act("forget_stream", { stream }, name(stream), " is forgotten.")) reopen(null);
}

function reopen(stream) {
  remember("streams", { stream });
  dispatchEvent(new Event("hashchange"));
}
