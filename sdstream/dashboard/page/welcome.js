// What a daemon without streams shows: its addresses, and an example to paste.

import { h } from "./dom.js";
import { attempt, card, fact } from "./parts.js";

const EXAMPLE = { windows: 300, channels: 2, window: 128 }; // where the settings say nothing

export function welcomeCard(status) {
  const gateway = status.bind.replace(/(?<=^tcp:\/\/)(\*|0\.0\.0\.0|\[::\])/, location.hostname);
  const http = (path) => new URL(path, location.origin + location.pathname).href;
  const address = (term, text) => fact(term, h("code", text));
  return card(
    "Send it data",
    null,
    h(
      "dl.facts.small",
      address("ZeroMQ, for sdstream's client and commands", gateway),
      address("JSON over HTTP", http("api/readings")),
      address("Telegraf and InfluxDB's clients", http("api/v2/write")),
    ),
    snippet(
      ["Try it in Python", "Simulated noise, as a stream that you can forget afterwards."],
      example(status, gateway),
    ),
    status.channels == null &&
      h(
        "p.muted",
        "The first window fixes the number of channels for this state folder, so put in your own.",
      ),
    snippet(
      ["Or load the past", "From any recording, with its times."],
      `sdstream load-history recording.csv --connect ${gateway}`,
    ),
  );
}

function example({ kind, kind_streams, channels, window }, gateway) {
  const stream = (kind_streams[kind]?.[0] ?? "*").replaceAll("*", "example");
  return [
    "import numpy as np, sdstream",
    "",
    `channels, samples = ${channels ?? EXAMPLE.channels}, ${window ?? EXAMPLE.window}`,
    `with sdstream.Client(${JSON.stringify(gateway)}) as client:`,
    `    for _ in range(${EXAMPLE.windows}):`,
    `        client.classify(np.random.randn(channels, samples), stream=${JSON.stringify(stream)})`,
    "",
  ].join("\n");
}

/** A browser has a clipboard only on loopback and over HTTPS. */
function snippet([title, meaning], text) {
  const onclick = () => attempt(() => navigator.clipboard.writeText(`${text}\n`), "Copied.");
  return h(
    "div.stack.tight",
    h(
      "div.heading",
      h("p", h("strong", title), " ", h("span.muted", meaning)),
      navigator.clipboard && h("button", { onclick }, "Copy"),
    ),
    h("pre", { tabindex: 0 }, text),
  );
}
