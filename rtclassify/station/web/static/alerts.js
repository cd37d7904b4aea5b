import { get } from "./api.js";
import { h } from "./dom.js";
import { moment, ZONE } from "./format.js";
import { card, link, note } from "./parts.js";

export async function alertsView() {
  const { alerts } = await get("alerts");
  return () => card("Alert log", alerts.length > 0 && note(`Newest first. Times are in ${ZONE}.`), alertLog(alerts));
}

export function alertLog(alerts) {
  if (!alerts.length) return note("No recent alerts.");
  return h("ol.log", alerts.map(({ time, dated, tag, kind, status, message }) =>
    h("li",
      h("time", moment(time, dated)),
      h("span", h("a", { href: link({ tag }) }, h("bdi", tag))),
      h("span", h(`span.badge.${status}`, status === "cleared" ? `${kind} cleared` : kind), message))));
}
