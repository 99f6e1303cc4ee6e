// What both pages share. Everything from a gateway goes in as text nodes, never as markup.

const REFRESH_MS = 2000, PATIENCE_MS = 8000, TRUSTED_MS = 12000, PHASE_MS = 3000;
const TONES = {
  ok: "good", showing: "good", blank: "plain", down: "dead", unknown: "dead", expired: "bad", failing: "bad",
  unreachable: "bad", error: "bad",
};
const NOT_SEEN = { expired: "Message expired", unreachable: "Sign does not answer" };
const BLOCKAGES = { closed: "road closed", partial: "lanes lost" };

export const byId = (id) => document.getElementById(id);
export const lookUp = (table, key, otherwise) => (Object.hasOwn(table, key) ? table[key] : otherwise);
export const toneOf = (state) => lookUp(TONES, state, "warn");
export const badge = (text, tone = toneOf(text)) => html("span", `badge ${tone}`, text.replaceAll("_", " "));
export const plural = (count, word) => `${count.toLocaleString("en")} ${word}${count === 1 ? "" : "s"}`;

export function html(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children.filter((child) => child || child === 0));
  return element;
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// What has not changed is left alone, so that a selection, the focus and a scroll survive each refresh.
const drawn = new WeakMap();
export function redraw(element, from, make) {
  const key = JSON.stringify(from);
  if (drawn.get(element) === key) return;
  drawn.set(element, key);
  element.replaceChildren(...make(from).filter(Boolean));
}

export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)}\u00a0${unit}`;
}

export const age = (site) => (site.age_s === null ? "no report" : `${duration(site.age_s)} ago`);
// A gateway's stamps are in its own zone, which is the one that its operators speak in.
export const localTime = (stamp) => stamp.slice(11, 16);
export const problemItem = (text) => html("li", "", text.replace(/(\d{4}-\d\d-\d\d)T(\d\d:\d\d):[\d.]+(Z|[+-]\d\d:\d\d)/g, "$1 $2"));

// Every phase of a sign. With `alternating`, two take turns in one place, as they do on the road.
export function faces(sign, alternating) {
  const phases = sign.phases.length ? sign.phases : [[]];
  const panels = phases.map((lines) => {
    const rows = Array.from({ length: sign.rows }, (_, row) => html("div", "", lines[row]));
    const face = html("div", sign.live ? "face" : "face unseen", ...rows);
    face.style.setProperty("--columns", Math.max(sign.columns, ...lines.map(widthOf)));
    if (!sign.live) face.append(html("span", "", lookUp(NOT_SEEN, sign.state, "Face not known")));
    return face;
  });
  return html("div", alternating && panels.length === 2 ? "sign alternating" : "sign", ...panels);
}

const widthOf = (line) => line.length + (line.match(/[\u2e80-\ud7ff\uff00-\uff60]/g)?.length ?? 0);

export function signNotes(sign) {
  return [
    sign.override && badge(`override until ${localTime(sign.override.expires)}`, "override"),
    ...sign.faults.map((fault) => badge(fault, "warn")),
    sign.last_lines.length > 0 && html("span", "quiet", `was: ${sign.last_lines.join(" / ")}`),
  ];
}

export function blockageBadge({ kind, since }) {
  const what = lookUp(BLOCKAGES, kind, "closed, or detectors out");
  return badge(since ? `${what} since ${localTime(since)}` : what, "blocked");
}

export function errorText({ error_s, snapshot_error_s }) {
  const seconds = (value) => `${Math.round(value)}\u00a0s`;
  if (snapshot_error_s === null) return "not scored yet";
  if (error_s === null) return `snapshot ${seconds(snapshot_error_s)}`;
  const isWorse = Math.round(error_s) > Math.round(snapshot_error_s);
  return html("span", "", html("b", isWorse ? "worse" : "", seconds(error_s)), `, snapshot ${seconds(snapshot_error_s)}`);
}

export const facts = (pairs) => pairs.filter(([, value]) => value).flatMap(([name, value]) => [html("dt", "", name), html("dd", "", value)]);

export function choice(label, isChosen, choose, className = "") {
  const button = html("button", className, ...label);
  button.setAttribute("aria-pressed", isChosen);
  button.addEventListener("click", choose);
  return button;
}

// The address holds what was chosen, so that a view can be bookmarked, and Back returns to it.
export const chosen = (key) => new URLSearchParams(location.search).get(key) ?? "";
export function remember(key, value) {
  const url = new URL(location);
  if (value) url.searchParams.set(key, value);
  else url.searchParams.delete(key);
  history.replaceState(null, "", url);
}

// Draws each answer from `address()`. Without a recent one, the page stops showing any face. Returns a way to ask now.
export function keepFresh(address, draw) {
  let answered = 0, asked = 0, timer;
  const lose = (why) => {
    document.body.classList.add("lost");
    const since = answered ? ` since ${new Date(answered).toLocaleTimeString("en-GB")}` : "";
    setText(byId("alarm"), why || `No answer from the centre${since}. Nothing here is live.`);
    setText(byId("updated"), "not live");
  };
  async function refresh() {
    const turn = ++asked;
    clearTimeout(timer);
    try {
      const response = await fetch(address(), { signal: AbortSignal.timeout(PATIENCE_MS) });
      const answer = response.status === 404 ? null : await response.json();
      if (turn !== asked) return;
      if (answer) {
        draw(answer);
        answered = Date.now();
        document.body.classList.remove("lost");
        setText(byId("alarm"), answer.problems.map((text) => `At the centre: ${text}`).join("\n"));
        setText(byId("updated"), `updated ${new Date().toLocaleTimeString("en-GB")}`);
      } else lose("No gateway of this name has reported.");
    } catch (error) {
      console.warn(error);
      if (turn !== asked) return;
      lose();
    }
    timer = setTimeout(refresh, document.hidden ? 10 * REFRESH_MS : REFRESH_MS);
  }
  // A phone that wakes, or a tab that comes forward, still holds an old picture.
  const distrust = () => answered && Date.now() - answered > TRUSTED_MS && !document.body.classList.contains("lost") && lose();
  document.addEventListener("visibilitychange", () => document.hidden || (distrust(), refresh()));
  setInterval(() => (document.hidden || distrust(), document.body.classList.toggle("second-phase")), PHASE_MS);
  refresh();
  return refresh;
}
