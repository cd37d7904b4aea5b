import { count, NONE } from "./format.js";
import { card, note, table } from "./parts.js";

const SOURCES = { packets: "as stated", settings: "from the settings", measured: "measured", model: "assumed" };

export const rate = (tag) => (tag.rate == null ? NONE : `${Number(tag.rate.toPrecision(4))} Hz, ${SOURCES[tag.rate_source]}`);

export function ledgerCard(ledger, unit = "Samples") {
  const refused = Object.entries(ledger.refused).map(([reason, n]) => [`Refused: ${reason.replaceAll("_", " ")}`, n]);
  const rows = [
    ["Received", ledger.received], ["Used", ledger.used], ["Waiting", ledger.waiting], ["Duplicate", ledger.duplicate],
    ...(refused.length ? refused : [["Refused", 0]]),
  ];
  return card(unit,
    table(["What", unit], rows.map(([what, n]) => [what, count(n)])),
    ledger.backfilled > 0 && note(`Of those used, ${count(ledger.backfilled)} came late and filled gaps.`));
}
