// Drives the dashboard from the replays in the page itself. A frame holds only what changed.

const FRAME_MS = 60;
const RECENT_MOVES = 6;

/** One run's fleet at any of its frames. */
class Playhead {
  constructor(run) {
    this.run = run;
    this.rewind();
  }

  rewind() {
    this.index = -1;
    this.fleet = { states: [], files: [], local: [], moved: [], counts: [] };
    this.recent = this.run.scene.ids.map(() => []);
  }

  goTo(index) {
    if (index < this.index) this.rewind();
    while (this.index < index) {
      const { changes, recent } = this.run.frames[++this.index];
      for (const [name, changed] of Object.entries(changes)) {
        for (const [station, value] of changed) this.fleet[name][station] = value;
      }
      for (const [station, moves] of recent) {
        const earlier = this.recent[station].filter(({ number }) => number < moves[0].number);
        this.recent[station] = [...earlier, ...moves].slice(-RECENT_MOVES);
      }
    }
    return { ...this.run.frames[index], ...this.fleet, span: this.run.span };
  }
}

class Report {
  constructor(runs) {
    this.runs = runs;
    this.charts = runs.map(({ chart, label }) => (runs.length > 1 ? { ...chart, label } : chart));
    this.dashboard = new Dashboard(
      (station) => ({ recent: this.playhead.recent[station], view: null }),
      (t) => this.seek(t),
    );
    this.sequence = new Sequence(byId("sequence"));
    const ends = this.charts.map((chart) => chart.end).filter(Boolean);
    byId("log-time").checked = Math.max(...ends) > 20 * Math.min(...ends);
    byId("replay").hidden = false;
    byId("play").onclick = () => (this.timer ? this.pause() : this.play());
    byId("slider").oninput = ({ target }) => this.seek(target.valueAsNumber);
    byId("slider").onkeydown = (event) => {
      const step = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
      if (!step) return;
      event.preventDefault();
      this.pause();
      this.show(clamp(this.playhead.index + step, 0, this.last));
    };
    this.focusOn(0);
    if (runs.length > 1) this.listRuns();
  }

  get last() {
    return this.playhead.run.frames.length - 1;
  }

  listRuns() {
    const cell = (...children) => element("td", {}, ...children);
    const { mode } = this.dashboard.scene;
    const heads = ["Run", "Verdict", ...mode.runTitles, "Messages"].map((title) => element("th", {}, title));
    byId("runs").tHead.rows[0].append(...heads);
    const rows = this.runs.map((run, number) => {
      const frame = run.frames.at(-1);
      const { verdict } = frame;
      const onchange = () => this.focusOn(number);
      const choice = element("input", { type: "radio", name: "run", checked: !number, onchange });
      const outcome = Object.assign(cell(verdict.title), { title: verdict.detail });
      outcome.dataset.kind = verdict.kind;
      const figures = [...mode.runCells(run, frame), run.messages === null ? "–" : count(run.messages)];
      const name = element("label", {}, choice, sample(runSample(number)), run.label);
      return element("tr", {}, cell(name), outcome, ...figures.map((figure) => cell(figure)));
    });
    byId("runs").tBodies[0].append(...rows);
    byId("runs-card").hidden = false;
  }

  /** Show another run, at the same time if the replay is under way. */
  focusOn(number) {
    const run = this.runs[number];
    const midway = this.playhead && this.playhead.index < this.last;
    const t = midway ? byId("slider").valueAsNumber : Infinity;
    Object.assign(this, { focus: number, playhead: new Playhead(run) });
    this.dashboard.setScene(run.scene);
    this.sequence.setRun(run);
    byId("slider").max = run.chart.end;
    write("source", run.source);
    write("time-note", `of ${duration(run.chart.end)}`);
    this.seek(t);
  }

  seek(t) {
    this.pause();
    // The slider rounds, and its far end must still reach the last frame.
    this.show(Math.max(0, this.playhead.run.frames.findLastIndex((frame) => frame.t <= t * (1 + 1e-9))));
  }

  show(index) {
    const frame = this.playhead.goTo(index);
    Object.assign(byId("slider"), { value: frame.t, ariaValueText: duration(frame.t) });
    write("clock", duration(frame.t));
    write("play", this.timer ? "Pause" : index === this.last ? "Replay" : "Play");
    const cursor = index === this.last ? null : frame.t;
    this.dashboard.show(frame, this.charts, this.focus, cursor);
    this.sequence.setCursor(cursor);
  }

  play() {
    this.timer = setInterval(() => {
      if (this.playhead.index + 1 >= this.last) this.pause();
      this.show(Math.min(this.playhead.index + 1, this.last));
    }, FRAME_MS);
    this.show(this.playhead.index === this.last ? 0 : this.playhead.index);
  }

  pause() {
    clearInterval(this.timer);
    this.timer = null;
    write("play", "Play");
  }
}

async function unpack(base64) {
  const packed = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

let report = null;
unpack(byId("data").textContent).then((runs) => (report = new Report(runs)));
