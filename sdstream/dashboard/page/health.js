// The daemon's health in plain words.

import { ago, count, plural, sentence } from "./format.js";
import { name } from "./parts.js";

// The same as the SdstreamAccuracyLow alert in services/.
const LOW_ACCURACY = 0.7;
const LEVELS = ["bad", "warning", "busy", "good"];

/** {level, word, headline, detail}. The first thing that is wrong or missing decides. */
export function health(status) {
  const { learner, model } = status;
  const { rolling } = learner;
  const state = (level, word, headline, detail = "") => ({ level, word, headline, detail });
  if (status.disk_full) {
    return state(
      "bad",
      "Disk full",
      "The disk is full",
      "Requests are refused until there is room.",
    );
  }
  if (!status.ready) return state("warning", "Not ready", `Waiting for ${status.waiting_for}`);
  if (!status.trainer) {
    const detail = "Answers go on, and labels are kept until it is back.";
    return state("warning", "Not learning", "Waiting for the trainer", detail);
  }
  if (model == null && !status.streams) {
    const detail = "Each stream learns what is usual from its first windows. No labels are needed.";
    return state("busy", "No data yet", "Waiting for the first window", detail);
  }
  if (model == null) {
    const detail = learner.labels
      ? `To name classes too, the trainer is ${learner.activity}.`
      : "Each is compared with its own baseline. Labels would let the daemon name faults too.";
    return watching(status, detail);
  }
  if (!rolling.count && learner.labels) {
    const headline = `${plural(learner.labels, "label")} so far, and none scored yet`;
    const detail = `Version ${model} is answering. Only a window that a model answered can be scored.`;
    return state("busy", "Not scored yet", headline, detail);
  }
  if (!rolling.count) {
    const detail = `Version ${model} is answering. Labels will show how often it is right.`;
    return status.streams
      ? watching(status, detail)
      : state("busy", "No data yet", "Waiting for the first window", detail);
  }
  const right = count(rolling.accuracy * rolling.count);
  const headline = `The model is right on ${right} of the latest ${plural(rolling.count, "label")}`;
  const activity = sentence(learner.activity);
  if (rolling.accuracy < LOW_ACCURACY) return state("bad", "Accuracy low", headline, activity);
  if (learner.discovering || learner.shadow_version != null)
    return state("busy", "Retraining", headline, activity);
  if (status.streams && status.silent_streams === status.streams)
    return state("warning", "No data", headline);
  return learner.pinned
    ? state("good", "Pinned", headline, activity)
    : state("good", "Healthy", headline);
}

/** The level and the word for all kinds. The word names the worst kind where they differ. */
export function worstHealth(statuses) {
  const all = statuses.map((status) => ({ ...health(status), kind: status.kind }));
  const [worst] = all.sort((a, b) => LEVELS.indexOf(a.level) - LEVELS.indexOf(b.level));
  const { level, word, kind } = worst;
  const isShared = all.every((each) => each.word === word);
  return { level, word: isShared ? word : [name(kind), `: ${word}`] };
}

/** A daemon without labels is at work too. */
function watching({ streams, silent_streams, changed_streams }, detail) {
  const headline = `Watching ${plural(streams, "stream")} for anything unusual`;
  if (silent_streams === streams) return { level: "warning", word: "No data", headline, detail };
  return changed_streams
    ? { level: "warning", word: "Inputs changed", headline, detail }
    : { level: "good", word: "Watching", headline, detail };
}

/** Whether anything drifted, and what the daemon did about it. `events` are oldest first. */
export function driftSummary(status, events) {
  const drift = events.findLast((event) => event.kind === "drift");
  if (!drift)
    return status.learner.drifts
      ? `${plural(status.learner.drifts, "drift")} in the past.`
      : "No drift so far.";
  const answer = events.find((event) => event.seq > drift.seq && event.kind === "promoted");
  const since = answer ? `; version ${answer.version} took over ${ago(answer.time)}` : "";
  return `The last drift was ${ago(drift.time)}${since}.`;
}
