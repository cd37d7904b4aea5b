// Asks the station once a second, and shows the view that the address names. A view is a function that fetches
// what it needs and returns a function that draws it.
import { alertsView } from "./alerts.js";
import { get, Refusal } from "./api.js";
import { h, update } from "./dom.js";
import { ago, count, counted, toSecond } from "./format.js";
import { herdView } from "./herd.js";
import { button, card, link, note } from "./parts.js";
import { stationView } from "./station.js";
import { tagView } from "./tag.js";

const EVERY_MS = 1000;
const STALE_MS = 7000;
const VIEWS = { herd: herdView, tag: tagView, alerts: alertsView, station: stationView };

const element = (id) => document.getElementById(id);
let draw = () => {};
let turn = 0;
let timer;
let answeredAt;
let shown;

function currentPlace() {
  const place = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const name = "tag" in place ? "tag" : ["alerts", "station"].includes(place.view) ? place.view : "herd";
  return [name, place];
}

function refused(error) {
  if (!(error instanceof Refusal)) throw error;
  return () => card("Nothing to show", note(error.message), h("div.buttons", button("Back to the herd", "#")));
}

async function refresh() {
  clearTimeout(timer);
  const own = ++turn;
  const [name, place] = currentPlace();
  const answers = await Promise.all([get("station"), VIEWS[name](place).catch(refused)]).catch(() => null);
  if (own !== turn) return;
  timer = setTimeout(() => document.hidden || refresh(), EVERY_MS);
  if (answers) answeredAt = Date.now();
  showLink(Boolean(answers));
  if (!answers) return;
  const [station, view] = answers;
  draw = () => update(element("view"), view(station));
  showFrame(name, place, station);
  draw();
  const page = [name, place.tag, place.offset].join();
  if (page !== shown) scrollTo(0, 0);
  shown = page;
}

function showLink(live) {
  document.body.className = live ? "live" : "lost";
  update(element("link"), live ? "Live" : "No connection");
  element("lost").hidden = live;
  if (live) return;
  const age = answeredAt
    ? ` This is how things stood at ${toSecond(answeredAt / 1000)}, ${ago((Date.now() - answeredAt) / 1000)}.`
    : "";
  update(element("lost"), `The connection to the station is lost.${age} Trying again…`);
  document.title = "No connection · rtclassify";
}

function showFrame(name, place, station) {
  const trouble = station.tags_in_trouble;
  const tab = (view, text, number) =>
    h("a", { href: view === "herd" ? "#" : link({ view }), "aria-current": view === name ? "page" : null },
      text, number > 0 && h("span.count", count(number)));
  document.title = `${trouble ? `(${trouble}) ` : ""}${place.tag ?? station.name} · rtclassify`;
  update(element("name"), station.name);
  update(element("tabs"), tab("herd", "Herd", trouble), tab("alerts", "Alerts"),
    tab("station", "Station", station.problems.length));
  update(element("problems"), station.problems.map((problem) => h("p.warning", h("span.badge", "station"), problem)));
  update(element("summary"), `${counted(station.tags, "tag")}, `,
    trouble ? h("span.bad", `${count(trouble)} in trouble`) : "no alerts");
  element("toolbar").hidden = name !== "herd" || !station.tags;
  if (document.activeElement !== element("search")) element("search").value = place.search ?? "";
}

element("search").addEventListener("input", ({ target }) => {
  history.replaceState(null, "", link({ search: target.value || null }));
  refresh();
});
addEventListener("hashchange", refresh);
addEventListener("redraw", () => draw());
document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  if (Date.now() - answeredAt > STALE_MS) showLink(false); // A phone that wakes must not pass old data off as live.
  refresh();
});
refresh();
