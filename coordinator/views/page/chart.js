// Hit probability over time, for one run or several. Each has `curve` (steps of [t, hit]),
// `harmful`, `marks`, `levels`, `lowest` and `end`, as History.chart gives them. The scene's `mode`
// says what the panes show.

const MARGIN = { left: 60, right: 12, top: 16, bottom: 36 };
const MARKS = {
  fault: { name: "fault or event", tone: "purple", sign: "■" },
  reset: { name: "reset", tone: "blue", sign: "↺" },
  broker: { name: "broker lost or back", tone: "amber", sign: "◆" },
  offline: { name: "station offline", tone: "red", sign: "✕" },
  back: { name: "station back", tone: "green", sign: "▲" },
  oscillating: { name: "oscillation found", tone: "red", sign: "⇄" },
  stopped: { name: "rule stopped", tone: "amber", sign: "‖" },
  converged: { name: "convergence proved", tone: "green", sign: "✓" },
};
const LEVELS = {
  bound: { name: "upper bound", liveName: "upper bound for the live stations", dash: [7, 4] },
  popular: { name: "most popular everywhere", liveName: "most popular at the live stations", dash: [2, 3] },
};
const LATEST_SECONDS = 300;
const PANE_GAP = 14;
const RUN_TONES = ["blue", "flash", "green", "purple", "ink", "red"];
const RUN_DASHES = [[], [6, 3], [2, 2]];

const markText = (mark) => mark.text + (mark.count > 1 ? ` (and ${count(mark.count - 1)} more)` : "");

function drawRun(pen, points, number, width = 2) {
  const dash = RUN_DASHES[Math.floor(number / RUN_TONES.length) % RUN_DASHES.length];
  strokePath(pen, points, theme[RUN_TONES[number % RUN_TONES.length]], width, dash);
}

const runSample = (number) => (pen, x, y) => drawRun(pen, [[x - 9, y], [x + 9, y]], number, 3);

const levelAt = (levels, t) => levels.findLast((level) => level.t <= t) ?? levels[0];

function levelItem(key, { [key]: value, absent }) {
  const { [absent ? "liveName" : "name"]: name, dash } = LEVELS[key];
  const shown = key === "bound" ? Math.ceil(value * 1e4 - 1e-5) / 1e4 : value; // so it stays a bound
  const draw = (pen, x, y) => strokePath(pen, [[x - 9, y], [x + 9, y]], theme.soft, 1.5, dash);
  return legendItem(draw, `${name} ${shown.toFixed(4)}`);
}

function drawHarm(pen, x, y) {
  pen.beginPath();
  for (const [across, down] of [[-3, -2.5], [3, -2.5], [0, 3]]) pen.lineTo(x + across, y + down);
  Object.assign(pen, { fillStyle: theme.red }).fill();
}

class Chart {
  /** `onSeek` gets the time that was clicked. */
  constructor(stage, onSeek) {
    this.stage = stage;
    this.canvas = stage.querySelector("canvas");
    this.redraw = oncePerPaint(() => this.draw());
    this.window = this.drag = null;
    new ResizeObserver(this.redraw).observe(stage);
    byId("log-time").onchange = this.redraw;
    byId("latest").onchange = () => this.zoomTo(null);
    byId("whole").onclick = () => {
      byId("latest").checked &&= byId("latest").parentNode.hidden;
      this.zoomTo(null);
    };
    this.listen(onSeek);
  }

  /** Marks and levels are those of run number `focus`. `cursor` is a time, or null. */
  show(mode, runs, focus, cursor) {
    Object.assign(this, { mode, runs, focus, cursor });
    const { harmful, marks, levels, end, scored_from, twin, twin_note } = runs[focus];
    const level = levelAt(levels, cursor ?? Infinity);
    byId("latest").parentNode.hidden = !(this.live && end > mode.latestAfter);
    const kinds = Object.keys(MARKS).filter((kind) => marks.some((mark) => mark.kind === kind));
    const names = runs.map((run) => run.label ?? "the fleet");
    const title = `${mode.chartTitle(runs)} over time`;
    write("chart-name", title);
    this.canvas.ariaLabel = `${title}. Drag across it to zoom.`;
    const shown = [harmful.length > 0, scored_from === 0, twin?.length > 0, twin_note];
    refill(byId("chart-legend"), [names, kinds, level, mode.name, focus, shown], () => [
      ...mode.legend(names, focus, runs[focus]),
      ...Object.keys(LEVELS).filter((key) => level && level[key] !== null).map((key) => levelItem(key, level)),
      ...(harmful.length ? [legendItem(drawHarm, "harmful move")] : []),
      ...kinds.map((kind) => MARKS[kind]).map(({ name, sign, tone }) =>
        legendItem((pen, x, y) => label(pen, sign, x, y, "center", theme[tone]), name)),
    ]);
    this.redraw();
  }

  zoomTo(window) {
    this.window = window;
    byId("whole").hidden = !window;
    this.redraw();
  }

  listen(onSeek) {
    const on = (name, handler) => this.canvas.addEventListener(name, (event) => this.axes && handler(event));
    on("pointerdown", ({ offsetX, pointerId }) => {
      this.drag = [offsetX, offsetX];
      this.canvas.setPointerCapture(pointerId);
    });
    on("pointermove", ({ offsetX, offsetY }) => {
      showTip(this.stage, offsetX, offsetY, this.drag ? "" : this.describe(offsetX));
      if (!this.drag) return;
      this.drag[1] = offsetX;
      this.redraw();
    });
    on("pointerup", () => {
      if (!this.drag) return;
      const [from, to] = this.drag.map(this.axes.timeAt).sort((a, b) => a - b);
      if (Math.abs(this.drag[1] - this.drag[0]) < 8) onSeek(from);
      else if (to - from > 1e-5) this.zoomTo([from, to]);
      this.drag = null;
      this.redraw();
    });
    on("pointercancel", () => {
      this.drag = null;
      this.redraw();
    });
    on("pointerleave", () => showTip(this.stage, 0, 0, ""));
    on("dblclick", () => this.zoomTo(null));
  }

  describe(x) {
    const t = this.axes.timeAt(x);
    const values = this.runs.flatMap((run) => this.mode.describe(run, t));
    const near = this.runs[this.focus].marks.filter((mark) => Math.abs(this.axes.x(mark.t) - x) < 8);
    return [duration(t), ...values, ...near.slice(0, 4).map(markText)].join("\n");
  }

  layOut() {
    const { runs } = this;
    const [left, right] = [MARGIN.left, this.stage.clientWidth - MARGIN.right];
    const [top, bottom] = [MARGIN.top, this.stage.clientHeight - MARGIN.bottom];
    const logarithmic = byId("log-time").checked;
    let [from, to] = this.window ?? [0, Math.max(...runs.map((run) => run.end)) || 1];
    if (!this.window && byId("latest").checked && !byId("latest").parentNode.hidden) from = to - LATEST_SECONDS;
    if (logarithmic) {
      const first = Math.min(to / 10, ...runs.map((run) => run.curve.find(([t]) => t > 0)?.[0] ?? to));
      from ||= 10 ** Math.floor(Math.log10(Math.max(first, to / 1e5)));
    }
    const warp = logarithmic ? (t) => Math.log(Math.max(t, from / 2)) : (t) => t;
    const span = warp(to) - warp(from);
    const panes = this.mode.panes(runs, this.focus, from, to);
    const room = bottom - top - PANE_GAP * (panes.length - 1);
    panes.forEach((pane, i) => {
      pane.top = i ? panes[i - 1].bottom + PANE_GAP : top;
      pane.bottom = pane.top + pane.share * room;
      pane.y = (value) => pane.bottom - ((value - pane.low) / (pane.high - pane.low)) * pane.share * room;
    });
    const timeAt = (x) => {
      const warped = warp(from) + span * clamp((x - left) / (right - left), 0, 1);
      return logarithmic ? Math.exp(warped) : warped;
    };
    const x = (t) => clamp(left + ((warp(t) - warp(from)) / span) * (right - left), -1e4, 1e4);
    return { left, right, top, bottom, from, to, panes, logarithmic, x, timeAt };
  }

  drawAxes(pen) {
    const { left, right, bottom, from, to, panes, logarithmic, x } = this.axes;
    const ticks = (least, most, room) => {
      const step = roundStep((most - least) / Math.max(room, 2));
      const digits = clamp(Math.ceil(-Math.log10(step) - 1e-9), 0, 12);
      const format = { minimumFractionDigits: digits, maximumFractionDigits: digits };
      const found = [];
      for (let i = Math.ceil(least / step) || 0; i * step <= most; i++) {
        found.push([i * step, (i * step).toLocaleString("en-GB", format).replace("-", "−")]);
      }
      return found;
    };
    for (const { key, title, low, high, top, bottom, y } of panes) {
      for (const [value, text] of ticks(low, high, (bottom - top) / (panes.length > 1 ? 15 : 22))) {
        if ((value < 0 && key !== "gap") || (value > 1 && key === "curve")) continue;
        strokePath(pen, [[left, y(value)], [right, y(value)]], theme.line);
        label(pen, text, left - 6, y(value), "right");
      }
      strokePath(pen, [[left, bottom], [right, bottom]], theme.soft);
      pen.save();
      pen.rotate(-Math.PI / 2);
      label(pen, title, -(top + bottom) / 2, 7, "center");
      pen.restore();
    }
    let times = ticks(from, to, (right - left) / 60);
    if (logarithmic && to >= 10 * from) {
      times = ticks(Math.log10(from) - 1e-9, Math.log10(to), Math.min(Math.log10(to / from), 8))
        .filter(([power]) => Number.isInteger(power))
        .map(([power]) => [10 ** power, (10 ** power).toLocaleString("en-GB", { maximumFractionDigits: 9 })]);
    }
    for (const [t, text] of times) {
      strokePath(pen, [[x(t), bottom], [x(t), bottom + 4]], theme.soft);
      const half = pen.measureText(text).width / 2;
      label(pen, text, Math.min(x(t), right + MARGIN.right - half), bottom + 13, "center");
    }
    label(pen, "Time (s)", (left + right) / 2, bottom + 29, "center");
  }

  draw() {
    if (!this.runs) return;
    const { top, bottom, from, to, x, panes } = (this.axes = this.layOut());
    const pen = freshPen(this.canvas);
    const run = this.runs[this.focus];
    this.drawAxes(pen);

    let signAt = -Infinity;
    for (const mark of run.marks.filter(({ t }) => t >= from && t <= to)) {
      const { tone, sign } = MARKS[mark.kind];
      pen.globalAlpha = 0.45;
      strokePath(pen, [[x(mark.t), top], [x(mark.t), bottom]], theme[tone]);
      pen.globalAlpha = 1;
      const beside = Math.max(x(mark.t), signAt + 11);
      if (beside - x(mark.t) < 16) label(pen, sign, (signAt = beside), top - 8, "center", theme[tone]);
    }

    for (const pane of panes) this.drawPane(pen, pane);
  }

  drawPane(pen, pane) {
    const { left, right, to, x } = this.axes;
    const { top, bottom, y } = pane;
    const run = this.runs[this.focus];
    // A step of no height is a gap in the line.
    const steps = (points, end) => points.flatMap(([t, height], i) =>
      (height === null ? [null] : [[x(t), y(height)], [x(points[i + 1]?.[0] ?? Math.max(t, end)), y(height)]]));
    pen.save();
    pen.beginPath();
    pen.rect(left - 1, top, right - left + 4, bottom - top);
    pen.clip();
    this.mode.drawBackground(pen, run, this.axes, pane);
    const levels = Object.entries(LEVELS).filter(([key]) => run.levels.length && run.levels[0][key] !== null);
    for (const [key, { dash }] of levels) {
      strokePath(pen, steps(run.levels.map((level) => [level.t, level[key]]), to), theme.soft, 1.3, dash);
    }
    const others = [...this.runs.keys()].filter((number) => number !== this.focus);
    for (const number of [...others, this.focus]) {
      this.mode.drawCurve(pen, steps, this.runs[number], number, this.axes, pane, number === this.focus);
    }
    // As a row along the axis, since a long oscillation would bury its own curve under them.
    for (const [t] of run.harmful) drawHarm(pen, x(t), bottom - 4);
    if (this.cursor !== null) {
      strokePath(pen, [[x(this.cursor), top], [x(this.cursor), bottom]], theme.ink, 1.5);
    }
    if (this.drag) {
      Object.assign(pen, { fillStyle: theme.blue, globalAlpha: 0.15 });
      pen.fillRect(this.drag[0], top, this.drag[1] - this.drag[0], bottom - top);
    }
    pen.restore();
  }
}
