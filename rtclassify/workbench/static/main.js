// Ties the parts together. Commands change the state; then what is missing is fetched, and everything is redrawn.
import { update } from "../static/dom.js";
import { listen } from "./commands.js";
import { behavioursPanel } from "./panels/behaviours.js";
import { headerPanel, helpPanel, noticesPanel } from "./panels/frame.js";
import { galleryPanel } from "./panels/gallery.js";
import { modelPanel } from "./panels/model.js";
import { promptPanel } from "./panels/prompt.js";
import { spectrumPanel } from "./panels/spectrum.js";
import { channelsPanel, toolsPanel } from "./panels/tools.js";
import { videoPanel } from "./panels/video.js";
import { listenToOverview, listenToPlot } from "./plot/gestures.js";
import { drawOverview, drawPlot } from "./plot/picture.js";
import { Surface } from "./plot/surface.js";
import { followers, poll, prepareOnceDrawn } from "./server.js";
import { change, state, watch } from "./state.js";
import { followCursor } from "./video.js";

const PANELS = {
  header: headerPanel,
  notices: noticesPanel,
  tools: toolsPanel,
  channels: channelsPanel,
  prompt: promptPanel,
  behaviours: behavioursPanel,
  model: modelPanel,
  spectrum: spectrumPanel,
  gallery: galleryPanel,
  "video-tools": videoPanel,
};

const element = (id) => document.getElementById(id);
const plot = new Surface(element("plot"));
const overview = new Surface(element("overview"));

function drawFrame() {
  const { status, connected, message, waiting } = state;
  document.title = `${state.tag} · rtclassify`;
  document.body.className = [connected ? "live" : "lost", (waiting || status.doing) && "busy", status.video && "with-video"]
    .filter(Boolean).join(" ");
  element("signal").hidden = state.tab !== "signal";
  element("gallery").hidden = state.tab !== "gallery";
  element("video-card").hidden = !status.video;
  element("prompt").className = state.selection?.question || state.aligning ? "asking" : "";
  element("lost").hidden = connected;
  element("message").hidden = !message;
  element("message").className = message?.failed ? "failed" : "";
  update(element("message"), message?.text);
  for (const [id, panel] of Object.entries(PANELS)) {
    if (!element(id).closest("[hidden]")) update(element(id), panel());
  }
}

function drawCanvases() {
  if (state.tab !== "signal") return;
  drawPlot(plot);
  drawOverview(overview);
}

update(element("help"), helpPanel());
update(element("lost"), "rtclassify view has stopped. Every label shown here is saved. Start it again, and open the address that it prints.");
element("message").addEventListener("click", () => change({ message: null }));
new ResizeObserver(() => change({})).observe(element("plot"));
[drawFrame, ...followers(() => plot.width), drawCanvases, followCursor, prepareOnceDrawn].forEach(watch);
listen();
listenToPlot(plot);
listenToOverview(overview);
poll();
