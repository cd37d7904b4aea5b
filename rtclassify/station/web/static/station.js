import { h } from "./dom.js";
import { bytes, count, duration, NONE, sum } from "./format.js";
import { ledgerCard } from "./ledger.js";
import { card, facts, legend, note, stateKey, table } from "./parts.js";

export async function stationView() {
  return (station) => {
    const counters = Object.entries(station.counters);
    const rejected = sum(counters.filter(([name]) => name.startsWith("rejected_")).map(([, value]) => value));
    const links = [
      ...station.ports.map((port) =>
        [port.port, port.open ? `serial, ${port.protocol ?? "listening"}` : h("span.bad", "not open")]),
      ...station.links.map((link) => [link.address, link.kind]),
    ];
    return [
      h("section.card",
        station.problems.length ? h("h1.bad", "The station needs attention") : h("h1", "The station is healthy"),
        facts({
          "Running for": duration(station.time - station.started),
          Tags: count(station.tags),
          Packets: count(station.counters.packets ?? 0),
          Rejected: count(rejected),
          Stored: station.disk_bytes == null ? "nothing" : bytes(station.disk_bytes),
          Quota: station.quota_bytes == null ? NONE : bytes(station.quota_bytes),
          Clock: station.clock_set ? "set" : "unverified",
        }),
        !station.clock_set && note("The computer's clock is not known to be set, so times taken from it may be wrong.")),
      h("div.pair",
        h("div.stack",
          ledgerCard(station.ledger),
          card("Links", table(["Address", "Kind"], links)),
          card("Models", Object.values(station.models).map((model) => [
            h("div", h("h3", model.name), note(`${model.id}, a decision every ${duration(model.step_s)}`)),
            legend(model.states.map(stateKey)),
          ]))),
        card("Counts since the start",
          table(["What", "Count"], counters.map(([name, value]) => [name.replaceAll("_", " "), count(value)])))),
    ];
  };
}
