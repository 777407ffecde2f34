// A kind's classes. The first normal one is green, and the others have a colour by their place.
// Without a `kind`, a function speaks of the one in focus.

import { h } from "./dom.js";
import { NONE } from "./format.js";
import { allStatuses, statusOf } from "./kinds.js";

const PALETTE = [
  "#2f81f7",
  "#ee8a12",
  "#d9559f",
  "#9272ee",
  "#c4a30b",
  "#14aecb",
  "#e5534b",
  "#a9794f",
  "#7ca81f",
];
const NORMAL = "#12a37f";
const UNKNOWN = "#8b93a3";

const known = (kind) => statusOf(kind).classes;
const knownNormal = (kind) => known(kind).filter((label) => isNormal(label, kind));

export const isNormal = (label, kind) =>
  label != null && statusOf(kind).normal.includes(String(label));
/** As in the daemon, an answer is a fault only once a normal class is known. */
export const isFault = (label, kind) =>
  label != null && !isNormal(label, kind) && knownNormal(kind).length > 0;
export const isKnown = (label) => label != null && known().map(String).includes(String(label));
export const faultClasses = () => known().filter((label) => !isNormal(label));

/** The known ones, or else the first name for one. */
export const normalClasses = (kind) =>
  knownNormal(kind).length ? knownNormal(kind) : statusOf(kind).normal.slice(0, 1);

export const allClasses = () => [...normalClasses(), ...faultClasses()];

/** Asks about a new name that differs from one of any kind, but `renamed`, by case or spaces. */
export function isMeant(text, renamed) {
  const letters = (name) => name.replace(/[\s_]/g, "").toLowerCase();
  const names = allStatuses()
    .flatMap(({ classes, normal }) => [...classes.map(String), ...normal])
    .filter((name) => name !== renamed);
  const like = names.find((name) => letters(name) === letters(text));
  const question = `“${text}” differs from “${like}” only by case or spaces. Make it a class of its own?`;
  return like == null || names.includes(text) || confirm(question);
}

export function classColour(label, kind) {
  if (label != null && String(label) === statusOf(kind).normal[0]) return NORMAL;
  const place = placeOf(label, kind);
  if (place < 0) return UNKNOWN;
  return PALETTE[place] ?? `hsl(${Math.round(place * 137.5) % 360}, 55%, 52%)`;
}

function placeOf(label, kind) {
  if (label == null) return -2;
  const { classes, normal } = statusOf(kind);
  const others = classes.map(String).filter((text) => text !== normal[0]);
  return others.indexOf(String(label));
}

export const classOrder = (a, b) => placeOf(a) - placeOf(b);

/** A class's name behind its colour. */
export function classChip(label, kind) {
  if (label == null) return h("span.muted", NONE);
  const text = String(label);
  const style = `--class: ${classColour(label, kind)}`;
  return h("span.chip", { style, title: text }, h("bdi", text));
}

/** Whether a served answer differs from the label that its window has now. */
export const isMistake = ({ prediction, true_label }) =>
  prediction.label != null && true_label != null && String(prediction.label) !== String(true_label);
