// Alarms in words, and what a person can do about them.

import { channelNames } from "./anomaly.js";
import { post } from "./api.js";
import { classChip, isNormal } from "./classes.js";
import { clock, count, duration, isDate, plural, sentence } from "./format.js";
import { badge, failure, name, toast } from "./parts.js";

const AT_ONCE = 4; // requests; the browser's other connections stay free for the page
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
// How an alarm ended, where the stream did not simply recover: in short, and in full.
const UNKNOWN = "Whether the machine has recovered is not known.";
const ENDINGS = new Map([
  ["settled", ["settled", "The difference stopped growing, and is now the machine's new usual."]],
  ["replaced", ["was replaced", "Another alarm took its place."]],
  ["muted", ["was ended by a mute", UNKNOWN]],
  ["reset", ["was ended by a new baseline", UNKNOWN]],
  ["forgotten", ["was ended", `The stream was forgotten. ${UNKNOWN}`]],
]);

export const alarmRoute = ({ alarm }) => `#alarm/${alarm}`;
export const isOpen = (alarm) => alarm.cleared_at == null;
export const hasSettled = (alarm) => alarm.ended_by === "settled";
/** A person ended it, and the machine may be as it was. */
export const wasCutShort = (alarm) => ["muted", "reset", "forgotten"].includes(alarm.ended_by);
export const isOfMachine = ({ cause }) => cause === "class" || cause === "unusual";
export const severity = ({ cause }) => [...CAUSES.keys()].indexOf(cause);
const isFalse = ({ verdict, kind }) => isNormal(verdict, kind);
export const alarmLevel = (alarm) => (isFalse(alarm) ? "good" : CAUSES.get(alarm.cause)[0]);
export const alarmWord = (alarm) => String(alarm.label ?? CAUSES.get(alarm.cause)[1]);
export const alarmBadge = (alarm) => badge(alarmLevel(alarm), name(alarmWord(alarm)));

/** In Unix seconds: on the stream's clock if that gives dates, and else on the daemon's. */
export const began = (alarm) => (isDate(alarm.start) ? alarm.start : alarm.raised_at);
export const ended = (alarm) => (isDate(alarm.start) ? alarm.end : alarm.cleared_at);

/** What an alarm says, after the name of its stream. A verdict on the machine comes first. */
export function finding(alarm) {
  if (isFalse(alarm)) return isOpen(alarm) ? "has a false alarm" : "had a false alarm";
  return [symptom(alarm), alarm.ended_by === "muted" && " when it was muted"];
}

function symptom(alarm) {
  const words = (cause) => CAUSES.get(cause)[isOpen(alarm) ? 2 : 3];
  if (isOfMachine(alarm) && alarm.label != null)
    return [words("class"), " ", name(String(alarm.label))];
  if (alarm.cause === "sensor") return [words("sensor"), ": ", channelNames(alarm.channels)];
  if (isUnusable(alarm)) return `${words("silent")} usable`;
  return hasSettled(alarm) ? "has a new usual" : words(alarm.cause);
}

/** A reason says more than the finding if it names channels that differ, or why a stream is silent. */
export const difference = (alarm) =>
  (isOfMachine(alarm) ? alarm.channels.length > 0 : isUnusable(alarm)) &&
  sentence(alarm.reason.replace(` of '${alarm.stream}'`, "")); // the name stands beside it
const isUnusable = ({ cause, reason }) => cause === "silent" && !reason.endsWith(" sends nothing");

export const outcome = (alarm) => ENDINGS.get(alarm.ended_by)?.[0] ?? "cleared";
export const ending = (alarm) => ENDINGS.get(alarm.ended_by)?.[1];

/** Whether it is open, or how it ended. */
export function course(alarm) {
  if (isOpen(alarm)) return "still open";
  if (wasCutShort(alarm))
    return `${outcome(alarm)} at ${clock(alarm.cleared_at)}, not by a recovery`;
  return `${outcome(alarm)} after ${duration(ended(alarm) - began(alarm))}`;
}

export const when = (alarm) => `${clock(began(alarm))} · ${course(alarm)}`;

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
