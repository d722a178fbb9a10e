// The message sequence chart, with time running down. sequence/excerpt.py gives its `trace`.

const MOST_ARROWS = 3000;
const [AXIS_WIDTH, HEAD_HEIGHT] = [58, 26];
const MESSAGES = {
  placement: { name: "placement", tone: "blue", dash: [] },
  ask: { name: "asks for the token", tone: "purple", dash: [5, 3] },
  token: { name: "token", tone: "green", dash: [], width: 2.2 },
  message: { name: "guard's message", tone: "purple", dash: [] },
  death: { name: "death notice", tone: "soft", dash: [2, 3] },
};

function drawArrow(pen, [x0, y0], [x1, y1], kind, lost) {
  const { tone, dash, width = 1.3 } = MESSAGES[kind];
  strokePath(pen, [[x0, y0], [x1, y1]], theme[tone], width, dash);
  if (lost) return drawStation(pen, x1, y1, 4.5, "offline");
  const angle = Math.atan2(y1 - y0, x1 - x0);
  const barb = (turn) => [x1 - 8 * Math.cos(angle + turn), y1 - 8 * Math.sin(angle + turn)];
  strokePath(pen, [barb(0.4), [x1, y1], barb(-0.4)], theme[tone], width);
}

const drawMove = (pen, x, y, crossed, colour = theme.ink) =>
  drawStation(pen, x, y, crossed ? 5.5 : 4, crossed ? "moving" : "settled", crossed ? theme.red : colour);

class Sequence {
  constructor(stage) {
    Object.assign(this, { stage, canvas: stage.querySelector("canvas"), spots: [] });
    this.redraw = oncePerPaint(() => this.draw());
    new ResizeObserver(this.redraw).observe(stage);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", this.redraw);
    byId("repeats").onchange = this.redraw;
    byId("lifeline").onchange = ({ target }) => this.choose([...this.chosen, +target.value]);
    byId("crossing").onclick = () => this.nextCrossing();
    byId("time-in").onclick = () => this.zoomBy(2);
    byId("time-out").onclick = () => this.zoomBy(0.5);
    byId("time-fit").onclick = () => this.view(-Infinity, Infinity);
    byId("earlier").onclick = () => this.panBy(-0.5);
    byId("later").onclick = () => this.panBy(0.5);
    const { canvas } = this;
    const share = (pixels) => pixels / (stage.clientHeight - HEAD_HEIGHT);
    let held = null;
    canvas.onpointerdown = (event) => {
      held = event.offsetY;
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointerup = canvas.onpointercancel = () => (held = null);
    canvas.onpointerleave = () => showTip(stage, 0, 0, "");
    canvas.onpointermove = ({ offsetX: x, offsetY: y }) => {
      showTip(stage, x, y, held === null ? this.describe(x, y) : "");
      if (held === null) return;
      this.panBy(share(held - y));
      held = y;
    };
    canvas.ondblclick = ({ offsetY }) => this.zoomBy(2, share(offsetY - HEAD_HEIGHT));
    canvas.addEventListener("wheel", (event) => {
      if (!event.ctrlKey) return; // the wheel still scrolls the page
      event.preventDefault();
      this.zoomBy(Math.exp(-clamp(event.deltaY, -60, 60) / 200), share(event.offsetY - HEAD_HEIGHT));
    }, { passive: false });
  }

  setRun({ trace, scene }) {
    Object.assign(this, { trace, scene });
    byId("sequence-card").hidden = !trace;
    byId("no-trace").hidden = !!trace;
    if (!trace) return;
    [this.from, this.to] = trace.opening;
    write("trace-notes", trace.notes.join(" "));
    this.choose(trace.chosen);
    this.visited = this.crossings.find(([t]) => t >= this.from)?.[0];
  }

  /** The replay's time, or null at its end. */
  setCursor(t) {
    this.cursor = t;
    this.redraw();
  }

  choose(chosen) {
    const { trace, scene } = this;
    const both = (m, n) => chosen.includes(m) && chosen.includes(n);
    this.chosen = chosen;
    this.arrows = trace.arrows.filter(([, , sender, receiver]) => both(sender, receiver));
    this.moves = trace.moves.filter(([, station]) => chosen.includes(station));
    this.crossings = trace.crossings.filter(([, later, , earlier]) => both(later, earlier));
    this.crossed = new Set(this.crossings.flatMap(([t, m, s, n]) => [`${t} ${m}`, `${s} ${n}`]));
    byId("crossing").disabled = !this.crossings.length;
    byId("lifelines").replaceChildren(...chosen.map((m) => {
      const onclick = () => this.choose(chosen.filter((n) => n !== m));
      return element("button", { type: "button", onclick, ariaLabel: `Remove ${scene.ids[m]}` }, `${scene.ids[m]} ×`);
    }));
    const others = trace.stations.filter((m) => !chosen.includes(m));
    const isNear = (m) => chosen.some((n) => scene.neighbours[n].includes(m));
    const group = (label, stations) => element("optgroup", { label }, ...stations.map((m) => new Option(scene.ids[m], m)));
    byId("lifeline").replaceChildren(
      new Option("Add a station", ""),
      group("Neighbours", others.filter(isNear)),
      group("Others", others.filter((m) => !isNear(m))),
    );
    byId("lifeline").disabled = !others.length || chosen.length >= trace.most;
    this.redraw();
  }

  view(from, to) {
    const first = this.trace.span[0];
    const last = Math.max(this.trace.span[1] + 0.02 * (this.trace.span[1] - first), this.trace.opening[1]);
    const length = clamp(to - from, 1e-5, last - first);
    this.from = clamp(from, first, last - length);
    this.to = this.from + length;
    this.redraw();
  }

  zoomBy(factor, share = 0.5) {
    const length = this.to - this.from;
    const from = this.from + share * length * (1 - 1 / factor);
    this.view(from, from + length / factor);
  }

  panBy(share) {
    const shift = share * (this.to - this.from);
    this.view(this.from + shift, this.to + shift);
  }

  nextCrossing() {
    const after = Math.max(this.from, this.visited <= this.to ? this.visited : -Infinity);
    const [t, , earlier] = this.crossings.find(([later]) => later > after) ?? this.crossings[0];
    const length = Math.max(this.trace.opening[1] - this.trace.opening[0], 2 * (t - earlier));
    this.visited = t;
    this.view(earlier - 0.2 * length, earlier + 0.8 * length);
  }

  describe(x, y) {
    const near = this.spots.filter((spot) => Math.hypot(spot[0] - x, spot[1] - y) < 10);
    return near.slice(-4).map((spot) => spot[2]).join("\n");
  }

  draw() {
    if (!this.trace) return;
    const { from, to, chosen, scene: { ids } } = this;
    const pen = freshPen(this.canvas);
    const [right, bottom] = [this.stage.clientWidth - 36, this.stage.clientHeight - 8];
    const lane = (right - AXIS_WIDTH) / chosen.length;
    const x = (m) => AXIS_WIDTH + (chosen.indexOf(m) + 0.5) * lane;
    const y = (t) => HEAD_HEIGHT + 8 + ((t - from) / (to - from)) * (bottom - HEAD_HEIGHT - 8);
    const step = roundStep((to - from) / 8);
    const digits = Math.max(0, -Math.floor(Math.log10(step)));
    const clock = (t) => `${t.toFixed(Math.min(digits + 2, 6))}s`;
    for (let i = Math.ceil(from / step); i * step <= to; i++) {
      strokePath(pen, [[AXIS_WIDTH, y(i * step)], [right, y(i * step)]], theme.line);
      label(pen, `${(i * step).toFixed(digits)}s`, AXIS_WIDTH - 6, y(i * step), "right");
    }
    for (const m of chosen) {
      strokePath(pen, [[x(m), HEAD_HEIGHT], [x(m), bottom + 8]], theme.soft, 1.5);
      label(pen, shorten(ids[m], Math.max(3, Math.floor(lane / 7))), x(m), 12, "center", theme.ink);
    }
    pen.save();
    pen.beginPath();
    pen.rect(0, HEAD_HEIGHT, right + 36, bottom + 8);
    pen.clip();
    const crossings = this.crossings.filter(([t, , earlier]) => t >= from && earlier <= to);
    pen.globalAlpha = crossings.length > 8 ? 0.08 : 0.2;
    for (const [t, m, s, n] of crossings.slice(0, MOST_ARROWS)) strokePath(pen, [[x(n), y(s)], [x(m), y(t)]], theme.red, 10);
    const repeats = byId("repeats").checked;
    const inView = this.arrows.filter(([t, sent]) => t >= from && sent <= to);
    const arrows = inView.filter((arrow) => repeats || !arrow[6]);
    this.spots = [];
    for (const [t, sent, sender, receiver, kind, lost, repeat] of arrows.slice(0, MOST_ARROWS)) {
      const end = [x(sender) + (x(receiver) - x(sender)) * (lost ? 0.4 : 1), y(t)];
      pen.globalAlpha = repeat ? 0.35 : 1;
      drawArrow(pen, [x(sender), y(sent)], end, kind, lost);
      const fate = lost ? `lost (${lost})` : `arrived ${clock(t)}`;
      this.spots.push([...end, `${ids[sender]} → ${ids[receiver]}, ${MESSAGES[kind].name}: sent ${clock(sent)}, ${fate}`]);
    }
    pen.globalAlpha = 1;
    const written = new Map();
    const moves = this.moves.filter(([t]) => t >= from && t <= to);
    for (const [t, m, words, files, start] of moves.slice(0, MOST_ARROWS)) {
      drawMove(pen, x(m), y(t), this.crossed.has(`${t} ${m}`), start ? theme.empty : theme.ink);
      const lines = [words, `holds ${files || "nothing"}`];
      this.spots.push([x(m), y(t), `${ids[m]} at ${clock(t)}: ${lines.join("; ")}`]);
      if (y(t) - (written.get(m) ?? -Infinity) < 28) continue;
      written.set(m, y(t));
      const side = m === chosen[0] ? -1 : 1;
      const room = Math.max(4, Math.floor((m === chosen[0] || m === chosen.at(-1) ? lane / 2 : lane - 14) / 6.5));
      lines.forEach((line, i) =>
        label(pen, shorten(line, room), x(m) + 11 * side, y(t) + 13 * i, side > 0 ? "left" : "right", i ? theme.soft : theme.ink));
    }
    if (this.cursor !== null) strokePath(pen, [[AXIS_WIDTH, y(this.cursor)], [right, y(this.cursor)]], theme.ink, 1, [3, 3]);
    pen.restore();
    const crowded = Math.max(arrows.length, moves.length) > MOST_ARROWS;
    write("sequence-note", this.crossingText(crossings, clock) + (crowded ? " Too many to draw them all: zoom in." : ""));
    this.renderLegend(inView.length - arrows.length);
  }

  crossingText([first], clock) {
    const { ids } = this.scene;
    const total = `${plural(this.crossings.length, "crossing")} among these stations.`;
    if (!first) return this.crossings.length ? total : "No moves cross among these stations, in the messages that this report holds.";
    const [t, later, since, earlier] = first;
    return `Moves cross: ${ids[later]} moved at ${clock(t)}, before it heard of ${ids[earlier]}'s move at ${clock(since)}. ${total}`;
  }

  renderLegend(hidden) {
    const kinds = Object.keys(MESSAGES).filter((kind) => this.arrows.some((arrow) => arrow[4] === kind));
    const arrow = (kind, lost) => (pen, x, y) => drawArrow(pen, [x - 9, y], [x + (lost ? 4 : 9), y], kind, lost);
    refill(byId("sequence-legend"), [kinds, hidden], () => [
      legendItem((pen, x, y) => drawMove(pen, x, y, false), "move: + took, − dropped"),
      legendItem((pen, x, y) => drawMove(pen, x, y, true), "moves that cross"),
      ...kinds.map((kind) => legendItem(arrow(kind), MESSAGES[kind].name)),
      legendItem(arrow("placement", true), "lost"),
      ...(hidden ? [element("li", {}, `${plural(hidden, "repeat")} hidden`)] : []),
    ]);
  }
}
