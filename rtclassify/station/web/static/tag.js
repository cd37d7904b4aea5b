import { alertLog } from "./alerts.js";
import { get, query, SlowQuery } from "./api.js";
import { h } from "./dom.js";
import { ago, DAY, duration, fullMoment, HOUR, MINUTE, percent, probability, volts, ZONE } from "./format.js";
import { ledgerCard, rate } from "./ledger.js";
import { probabilityCard, signalCard } from "./live.js";
import { button, card, facts, link, note, silence, stateNow, troubles } from "./parts.js";
import { boutsCard, budgetCard, daysCard, divesCard, ethogram } from "./past.js";
import { periodsCard, summaryFacts } from "./summaries.js";

const RANGES = { "10 min": 10 * MINUTE, "1 h": HOUR, "6 h": 6 * HOUR, "24 h": DAY, "7 d": 7 * DAY, "30 d": 30 * DAY };
const FEWEST_DAYS = 7;
const FEWEST_PERIODS = 48;
const UNITS = { samples: "Samples", decisions: "Decisions", summaries: "Messages" };
const MAKERS = {
  decisions: "The tag classifies for itself, and sends each decision.",
  summaries: "The tag classifies for itself, and sends each state's share of a period.",
};

const redraw = () => dispatchEvent(new Event("redraw"));
const inRange = new SlowQuery("history", redraw);
const byDay = new SlowQuery("history", redraw);

export async function tagView(place) {
  const [tag, { alerts }] = await Promise.all([get("tag", { tag: place.tag }), get("alerts", { tag: place.tag })]);
  return (station) => {
    const model = station.models[tag.model];
    return [
      summary(tag, station, model),
      tag.sends === "samples" && h("div.pair", signalCard(tag), probabilityCard(tag, model)),
      h("div.stack", model && tag.time != null && history(tag, station, model, place)),
      h("div.pair", card("Alerts", alertLog(alerts)), ledgerCard(tag.ledger, UNITS[tag.sends])),
    ];
  };
}

function summary(tag, station, model) {
  return h("section.card",
    h("div.spread", h("h1", h("bdi", tag.tag)), h("h1.state", stateNow(tag, station))),
    troubles(tag, "p.warning"),
    !tag.clock_set && note("These times come from a computer whose clock had not been set."),
    facts({
      ...(tag.sends !== "summaries" && {
        Probability: probability(tag.probability),
        "In this state": tag.in_state_s === 0 ? "just now" : duration(tag.in_state_s),
      }),
      "Last seen": ago(station.time - tag.last_seen),
      Loss: percent(tag.loss),
      Battery: volts(tag.battery),
      ...(tag.sends === "samples" && { Rate: rate(tag) }),
      ...summaryFacts(tag),
    }),
    MAKERS[tag.sends] && note(MAKERS[tag.sends],
      tag.sends === "summaries" && tag.state != null && ` Its state is as of ${fullMoment(tag.time)}.`),
    model && note(`Model: ${model.name || model.id}`, tag.summaries?.device && [". Device: ", h("bdi", tag.summaries.device)]));
}

function history(tag, station, model, place) {
  const onlyShares = tag.sends === "summaries";
  const spans = Object.values(RANGES);
  const usual = onlyShares ? spans.find((own) => own >= FEWEST_PERIODS * tag.summaries.period_s) ?? spans.at(-1)
    : model.step_s < 10 ? HOUR : DAY;
  const span = spans.find((own) => own === Number(place.span)) ?? usual;
  // A long silence must not push what the animal last did out of sight.
  const now = tag.time + (onlyShares ? 0 : model.step_s) + Math.min(silence(tag, station), span / 2);
  const chosenEnd = Number.isFinite(parseFloat(place.end)) ? parseFloat(place.end) : null;
  const end = chosenEnd ?? now;
  // With no end the station stops at the last final decision, but a silence should show as unobserved.
  const asked = { tag: tag.tag, timezone: ZONE, end: chosenEnd ?? (silence(tag, station) ? now : null) };
  const question = JSON.stringify([tag.tag, span, chosenEnd]);
  inRange.ask(question, { ...asked, start: end - span }, 3000);
  const days = Math.max(span / DAY, FEWEST_DAYS);
  byDay.ask(question, { ...asked, start: midnight(end - (days - 1) * DAY, tag.dated) }, 10_000);

  const past = inRange.answer;
  const to = (changes) => link({ ...place, ...changes });
  const range = { tag: tag.tag, start: Math.floor(Math.min(end - span, past?.total.start ?? end)), end: Math.ceil(end) };
  const download = (name) => button(name, `api/export?${query({ ...range, table: name.toLowerCase() })}`);
  const atBeginning = past && past.total.start > end - span + model.step_s;
  return [
    h("section.card",
      h("div.spread", h("h2", "Ethogram"),
        h("div.buttons.ranges", Object.entries(RANGES).map(([name, own]) => button(name, to({ span: own }), own === span)))),
      past ? [
        ethogram(past),
        onlyShares && note("Each lane is filled to that state's share of the period."),
        h("div.spread",
          note(`${fullMoment(past.total.start, tag.dated)} to ${fullMoment(past.total.end, tag.dated)}`,
            tag.dated && ` (${ZONE})`),
          h("div.buttons",
            button("‹ Earlier", atBeginning ? null : to({ end: end - span })),
            button("Later ›", chosenEnd == null ? null : to({ end: end + span < now - span / 2 ? end + span : null })))),
      ] : note(inRange.error ?? "Reading the history…")),
    past && [
      h("div.pair",
        h("div.stack", budgetCard(past, onlyShares), byDay.answer && daysCard(byDay.answer)),
        onlyShares ? periodsCard(past) : boutsCard(past)),
      divesCard(past, model),
      card("Download this range as CSV",
        h("div.buttons", tables(past, onlyShares).map(download))),
    ],
  ];
}

function tables({ dated, dives, periods }, onlyShares) {
  const offered = { Decisions: !onlyShares, Bouts: !onlyShares, Dives: dives.length, Periods: onlyShares || periods.length,
    Slots: periods.some((period) => period.ethogram.length), Alerts: true, Movebank: dated };
  return Object.keys(offered).filter((name) => offered[name]);
}

function midnight(time, dated) {
  return dated ? new Date(1000 * time).setHours(0, 0, 0, 0) / 1000 : Math.floor(time / DAY) * DAY;
}
