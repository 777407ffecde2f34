// Mute a stream for a time, or end its mute.

import { h } from "./dom.js";
import { act, name } from "./parts.js";

const MUTES = [
  ["1 hour", 3600],
  ["8 hours", 8 * 3600],
  ["1 day", 86400],
  ["1 week", 7 * 86400],
];

/** Takes a stream's state. A mute ends alarms for good, so it takes two steps. */
export function muteControl({ stream, muted_until }) {
  const mute = (seconds, text) => act("mute", { stream, seconds }, name(stream), text);
  if (muted_until)
    return h("button", { onclick: () => mute(0, " raises alarms again.") }, "Unmute");
  const opener = { popovertarget: "mute" };
  const choice = ([text, seconds]) =>
    h("button", { ...opener, onclick: () => mute(seconds, ` raises no alarm for ${text}.`) }, text);
  return [
    h("button", opener, "Mute…"),
    h(
      "div",
      { id: "mute", popover: true, role: "dialog", "aria-label": "Mute" },
      h(
        "div.stack",
        h("p", "End the alarms of ", h("strong", name(stream)), ", and raise none for:"),
        h("div.controls", MUTES.map(choice), h("button.end", opener, "Cancel")),
      ),
    ),
  ];
}
