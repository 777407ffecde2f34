// One colour per class, by its place among the daemon's classes.

import { h } from "./dom.js";
import { NONE } from "./format.js";

const PALETTE = [
  "#2f81f7",
  "#ee8a12",
  "#12a37f",
  "#d9559f",
  "#9272ee",
  "#c4a30b",
  "#14aecb",
  "#e5534b",
  "#a9794f",
  "#7ca81f",
];
const UNKNOWN = "#8b93a3";
let places = new Map();

export function setClasses(classes) {
  places = new Map(classes.map((label, place) => [String(label), place]));
}

export function classColour(label) {
  const place = label == null ? undefined : places.get(String(label));
  if (place === undefined) return UNKNOWN;
  return PALETTE[place] ?? `hsl(${Math.round(place * 137.5) % 360}, 55%, 52%)`;
}

export const classOrder = (a, b) => (places.get(String(a)) ?? -1) - (places.get(String(b)) ?? -1);

/** A class's name behind its colour. */
export function classChip(label) {
  if (label == null) return h("span.muted", NONE);
  const text = String(label);
  return h("span.chip", { style: `--class: ${classColour(label)}`, title: text }, h("bdi", text));
}

/** Whether a served answer differs from the label that its window has now. */
export const isMistake = ({ prediction, true_label }) =>
  prediction.label != null && true_label != null && String(prediction.label) !== String(true_label);
