// The daemon's classes. The first normal one is green, and the others have a colour by their place.

import { h } from "./dom.js";
import { NONE } from "./format.js";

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
let places = new Map();
let [known, normal] = [[], []];

/** Takes the daemon's status. */
export function setClasses({ classes, normal: names }) {
  [known, normal] = [classes, names];
  const others = classes.map(String).filter((text) => text !== normal[0]);
  places = new Map(others.map((text, place) => [text, place]));
}

export const isNormal = (label) => label != null && normal.includes(String(label));
/** As in the daemon, an answer is a fault only once a normal class is known. */
export const isFault = (label) => label != null && !isNormal(label) && known.some(isNormal);
export const isKnown = (label) => label != null && known.map(String).includes(String(label));
export const faultClasses = () => known.filter((label) => !isNormal(label));

/** The known ones, or else the first name for one. */
export const normalClasses = () =>
  known.some(isNormal) ? known.filter(isNormal) : normal.slice(0, 1);

export const allClasses = () => [...normalClasses(), ...faultClasses()];

/** Asks about a new name that differs from a known one, other than `renamed`, by case or spaces. */
export function isMeant(text, renamed) {
  const letters = (name) => name.replace(/[\s_]/g, "").toLowerCase();
  const names = [...known.map(String), ...normal].filter((name) => name !== renamed);
  const like = names.find((name) => letters(name) === letters(text));
  const question = `“${text}” differs from “${like}” only by case or spaces. Make it a class of its own?`;
  return like == null || names.includes(text) || confirm(question);
}

export function classColour(label) {
  if (label != null && String(label) === normal[0]) return NORMAL;
  const place = label == null ? undefined : places.get(String(label));
  if (place === undefined) return UNKNOWN;
  return PALETTE[place] ?? `hsl(${Math.round(place * 137.5) % 360}, 55%, 52%)`;
}

const placeOf = (label) => places.get(String(label)) ?? (label == null ? -2 : -1);
export const classOrder = (a, b) => placeOf(a) - placeOf(b);

/** A class's name behind its colour. */
export function classChip(label) {
  if (label == null) return h("span.muted", NONE);
  const text = String(label);
  return h("span.chip", { style: `--class: ${classColour(label)}`, title: text }, h("bdi", text));
}

/** Whether a served answer differs from the label that its window has now. */
export const isMistake = ({ prediction, true_label }) =>
  prediction.label != null && true_label != null && String(prediction.label) !== String(true_label);
