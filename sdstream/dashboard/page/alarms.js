// Alarms in words, and what a person can do about them.

import { post } from "./api.js";
import { classChip, isNormal } from "./classes.js";
import { h } from "./dom.js";
import { clock, count, duration, now, plural, sentence } from "./format.js";
import { act, badge, failure, name, toast } from "./parts.js";

const AT_ONCE = 4; // requests; the browser's other connections stay free for the page
const MUTES = [
  ["1 hour", 3600],
  ["8 hours", 8 * 3600],
  ["1 day", 86400],
  ["1 week", 7 * 86400],
];
// Each cause's level and word, and what it says while open and afterwards. The worst comes first.
const CAUSES = new Map([
  ["class", ["bad", "Fault", "shows the fault", "showed the fault"]],
  [
    "unusual",
    ["bad", "Unusual", "does not look as it usually does", "did not look as it usually does"],
  ],
  ["sensor", ["warning", "Sensor failed", "has a failed sensor", "had a failed sensor"]],
  ["silent", ["plain", "Silent", "sends nothing", "sent nothing"]],
]);
// Why an alarm ended, where the stream did not simply recover.
const ENDINGS = new Map([
  ["settled", "The difference stopped growing, and is now the machine's new usual."],
  ["replaced", "Another alarm took its place."],
  ["muted", "The stream was muted."],
  ["reset", "The stream's baseline was reset."],
  ["forgotten", "The stream was forgotten."],
]);

export const alarmRoute = ({ alarm }) => `#alarm/${alarm}`;
export const isOpen = (alarm) => alarm.cleared_at == null;
export const hasSettled = (alarm) => alarm.ended_by === "settled";
export const isOfMachine = ({ cause }) => cause === "class" || cause === "unusual";
export const severity = ({ cause }) => [...CAUSES.keys()].indexOf(cause);
const isFalse = ({ verdict, kind }) => isNormal(verdict, kind);
export const alarmLevel = (alarm) => (isFalse(alarm) ? "good" : CAUSES.get(alarm.cause)[0]);
export const alarmWord = (alarm) => String(alarm.label ?? CAUSES.get(alarm.cause)[1]);
export const alarmBadge = (alarm) => badge(alarmLevel(alarm), name(alarmWord(alarm)));

/** On the daemon's clock. A silence began some time before it was noticed. */
export const began = (alarm) => (alarm.cause === "silent" ? alarm.start : alarm.raised_at);
export const ended = (alarm) => alarm.cleared_at ?? now();

/** What an alarm says, after the name of its stream. A verdict on the machine comes first. */
export function finding(alarm) {
  if (isFalse(alarm)) return isOpen(alarm) ? "has a false alarm" : "had a false alarm";
  const words = (cause) => CAUSES.get(cause)[isOpen(alarm) ? 2 : 3];
  if (isOfMachine(alarm) && alarm.label != null)
    return [words("class"), " ", name(String(alarm.label))];
  if (isUnusable(alarm)) return `${words("silent")} usable`;
  return hasSettled(alarm) ? "has a new usual" : words(alarm.cause);
}

/** A reason says more than the finding if it names channels that differ, or why a stream is silent. */
export const difference = (alarm) =>
  (isOfMachine(alarm) ? alarm.channels.length > 0 : isUnusable(alarm)) && sentence(alarm.reason);
const isUnusable = ({ cause, reason }) => cause === "silent" && !reason.endsWith(" sends nothing");

export const ending = (alarm) => ENDINGS.get(alarm.ended_by);

export const when = (alarm) =>
  isOpen(alarm)
    ? `Open for ${duration(now() - began(alarm))}`
    : `${hasSettled(alarm) ? "Settled at" : "Over since"} ${clock(alarm.cleared_at)}`;

/** Whether a window lies in an alarm's stretch of its stream's clock. */
export const covers = (alarm, prediction) =>
  alarm.cause !== "silent" &&
  prediction.start >= alarm.start &&
  prediction.end <= (alarm.end ?? Infinity);

/** With a `label`, that is their verdict, as `labelOf` each. Resolves to whether all were done. */
export async function acknowledgeAll(alarms, label, labelOf = () => label) {
  const verdict = label == null ? "" : ` with the verdict “${label}”`;
  const question = `Acknowledge ${plural(alarms.length, "alarm")}${verdict}? You may add a note.`;
  const note = alarms.length > 1 ? prompt(question) : "";
  if (note == null) return false;
  const left = [...alarms];
  let done = 0;
  const work = async () => {
    while (left.length) {
      const alarm = left.pop();
      await post("acknowledge", { alarm: alarm.alarm, label: labelOf(alarm), note: note || null });
      if (++done % 50 === 0) toast(`Acknowledging: ${count(done)} of ${count(alarms.length)}`);
    }
  };
  const ends = await Promise.allSettled(Array.from({ length: AT_ONCE }, work));
  const error = ends.find((end) => end.reason)?.reason;
  const told = `${error ? `${count(done)} of ` : ""}${plural(alarms.length, "alarm")} acknowledged`;
  toast(error && failure(error), label == null ? `${told}.` : [`${told} as `, classChip(label)]);
  dispatchEvent(new Event("stale"));
  return !error;
}

/** Takes a stream's state. */
export function muteControl({ stream, muted_until }) {
  const mute = (seconds, text) => act("mute", { stream, seconds }, name(stream), text);
  if (muted_until)
    return h("button", { onclick: () => mute(0, " raises alarms again.") }, "Unmute");
  const onchange = ({ target }) => {
    const [text, seconds] = MUTES[target.selectedIndex - 1];
    target.selectedIndex = 0;
    mute(seconds, ` raises no alarm for ${text}.`);
  };
  return h(
    "select",
    {
      onchange,
      "aria-label": "Mute",
      title: "End this stream's alarms, and raise none for a time",
    },
    h("option", "Mute…"),
    MUTES.map(([text]) => h("option", `for ${text}`)),
  );
}
