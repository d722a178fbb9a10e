// Joins the views. A driver gives it a scene once, and then frames: the fleet at one moment.

const MOST_FILES_OFFERED = 500;
const FAULTS = ["delay", "loss", "duplicate"];

/** A place beside the verdict for a figure's name, its value and a note. */
const newFigure = (key) => element("div", { hidden: true },
  element("dt", { id: `${key}-name` }), element("dd", { id: key }), element("dd", { id: `${key}-note`, className: "note" }));

class Dashboard {
  /** `detailsOf(station)` gives the panel's details. `onSeek(t)` follows a click on the chart. */
  constructor(detailsOf, onSeek = () => {}) {
    readTheme();
    byId("hit").parentNode.after(...RATIOS.filter(({ key }) => !byId(key)).map(({ key }) => newFigure(key)));
    this.detailsOf = detailsOf;
    this.map = new FleetMap(byId("map"), (station) => this.select(station), (station) => this.describe(station));
    this.chart = new Chart(byId("chart"), onSeek);
    const toggleFile = (file) => this.colourBy(file === this.file ? null : file);
    this.panel = new Panel(byId("panel"), (station) => this.select(station), toggleFile);
    this.grid = new Grid(byId("grid"), (station) => this.select(station, false), toggleFile);
    byId("ramp").style.background = `linear-gradient(to right, ${RAMP.map((rgb) => `rgb(${rgb})`)})`;
    byId("colour").onchange = ({ target }) => this.colourBy(target.value ? JSON.parse(target.value) : null);
    byId("links").onchange = () => this.render();
    byId("close").onclick = () => this.select(null);
    byId("find").oninput = ({ target }) => this.find(target.value);
    for (const [id, factor] of [["zoom-in", 1.6], ["zoom-out", 1 / 1.6], ["zoom-fit", 0]]) {
      byId(id).onclick = () => this.map.zoomBy(factor);
    }
    matchMedia("(prefers-color-scheme: dark)").onchange = () => {
      readTheme();
      this.render();
    };
  }

  setScene(scene) {
    scene.mode = scene.requests ? REQUESTS : POPULARITY;
    scene.neighbours = scene.ids.map(() => []);
    for (let i = 0; i < scene.pairs.length; i += 2) {
      scene.neighbours[scene.pairs[i]].push(scene.pairs[i + 1]);
      scene.neighbours[scene.pairs[i + 1]].push(scene.pairs[i]);
    }
    for (const list of scene.neighbours) list.sort((a, b) => a - b);
    if (scene.dense !== this.scene?.dense) byId("links").checked = !scene.dense;
    const same = scene.ids.indexOf(this.scene?.ids[this.selected]);
    Object.assign(this, { scene, frame: null, moved: null, file: null, selected: same < 0 ? null : same });
    this.offered = new Set();
    this.map.setScene(scene);
    this.grid.setScene(scene);
    write("name", scene.name);
    for (const mode of [POPULARITY, REQUESTS]) document.body.classList.toggle(mode.name, mode === scene.mode);
    for (const { key } of RATIOS) byId(key).parentNode.hidden = !scene.mode.figures.includes(key);
  }

  /** `charts` has an entry for each run, and `frame` belongs to number `focus`. */
  show(frame, charts, focus = 0, cursor = null) {
    // With requests nearly every station moves all the time, so a flash would say nothing.
    if (this.moved && this.scene.mode.steady) this.map.flash([...frame.moved.keys()].filter((m) => frame.moved[m] > this.moved[m]));
    Object.assign(this, { frame, charts, focus, cursor, moved: frame.moved.slice() });
    this.render();
  }

  select(station, scroll = true) {
    this.selected = station;
    if (station !== null) this.map.reveal(station);
    this.render();
    if (station !== null && scroll) byId("station-name").scrollIntoView({ block: "nearest" });
  }

  find(text) {
    if (!this.frame || !text) return;
    const { ids } = this.scene;
    const partly = (id) => id.toLowerCase().includes(text.trim().toLowerCase());
    const station = ids.includes(text) ? ids.indexOf(text) : ids.findIndex(partly);
    this.select(station < 0 ? null : station);
  }

  colourBy(file) {
    this.file = file;
    this.render();
  }

  describe(station) {
    const { states, files, local } = this.frame;
    return [
      `${this.scene.ids[station]} · ${states[station]}`,
      `files: ${some(files[station]) || "none"}`,
      `${this.scene.mode.localName}: ${localText(this.scene, local[station])}`,
    ].join("\n");
  }

  render() {
    const { frame } = this;
    if (!frame) return;
    const chart = this.charts[this.focus];
    this.renderSettings();
    this.renderFigures(levelAt(chart.levels, frame.t));
    this.renderFileChoice();
    this.renderMap();
    this.grid.show({ files: frame.files, states: frame.states, selected: this.selected, file: this.file });
    this.chart.show(this.scene.mode, this.charts, this.focus, this.cursor);
    this.renderPhases(chart.phases);
    this.renderPanel();
  }

  /** One phase with no twin would only repeat the figures above. */
  renderPhases(phases) {
    const { phaseTitles, phaseCells } = this.scene.mode;
    const paired = phases.some((phase) => phase.twin_hit_ratio !== null);
    byId("phases-card").hidden = phases.length < 2 && !paired;
    const row = (tag, texts) => element("tr", {}, ...texts.map((text) => element(tag, {}, text)));
    const faultsText = (faults) => Object.entries(faults).map((pair) => pair.join(" ")).join(", ") || "not known";
    const rows = phases.map((phase) =>
      [phase.cause, faultsText(phase.faults), duration(phase.start), duration(phase.end), ...phaseCells(phase, paired)]);
    refill(byId("phases").tHead, [this.scene.mode.name, paired], () => [row("th", ["Phase", "Faults", "From", "To", ...phaseTitles(paired)])]);
    refill(byId("phases").tBodies[0], rows, () => rows.map((texts) => row("td", texts)));
  }

  renderPanel() {
    const { frame, selected } = this;
    byId("close").hidden = selected === null;
    if (selected === null) this.panel.showEvents(this.charts[this.focus].marks.filter((mark) => mark.t <= frame.t));
    else this.panel.showStation(this.scene, frame, selected, this.detailsOf(selected), this.file);
  }

  /** The faults in force come last, and stand out where the run didn't start with them. */
  renderSettings() {
    const [{ settings }, { faults }] = [this.scene, this.frame];
    const fixed = Object.entries(settings).filter(([name]) => !FAULTS.includes(name));
    refill(byId("settings"), [settings, faults], () =>
      [...fixed, ...Object.entries(faults)].map(([name, value]) =>
        element("li", { className: value === settings[name] ? "" : "changed" }, `${name} `, element("b", {}, value))));
  }

  renderFigures(level) {
    const { verdict, moves, t } = this.frame;
    byId("verdict").dataset.kind = verdict.kind;
    write("verdict-title", verdict.title);
    write("verdict-detail", verdict.detail);
    write("moves", count(moves));
    write("time", duration(t));
    this.scene.mode.renderFigures(this.frame, level);
  }

  renderFileChoice() {
    const { offered, file } = this;
    const menu = byId("colour");
    if (!this.scene.mode.steady) offered.clear(); // files come and go without end
    if (file !== null) offered.add(file);
    for (const files of this.frame.files) {
      for (let i = 0; i < files.length && offered.size < MOST_FILES_OFFERED; i++) offered.add(files[i]);
    }
    const value = file === null ? "" : JSON.stringify(file);
    if (document.activeElement === menu && menu.value === value) return; // it may be open
    const files = [...offered].sort((a, b) => (typeof a === "number" ? a - b : a.localeCompare(b)));
    refill(menu, [files, this.scene.mode.name], () => [
      new Option(this.scene.mode.localName, ""),
      ...files.map((each) => new Option(`who holds file ${each}`, JSON.stringify(each))),
    ]);
    menu.value = value;
  }

  renderMap() {
    const { frame, file, selected } = this;
    const { states } = frame;
    const { mode } = this.scene;
    const span = mode.spanOf(frame);
    const low = Math.floor((span?.[0] ?? 0) * 100) / 100;
    const high = Math.max(Math.ceil((span?.[1] ?? 1) * 100) / 100, low + 0.01);
    const holds = file === null ? [] : frame.files.map((files) => files.includes(file));
    const colours = frame.local.map((value, m) => {
      if (file !== null) return holds[m] ? theme.blue : theme.empty;
      return value === null ? theme.empty : rampColour((value - low) / (high - low));
    });
    this.map.show({ states, colours, selected, links: byId("links").checked });

    const marker = (state, colour) => (pen, x, y) => drawStation(pen, x, y, 5, state, colour);
    const totals = { ...mode.usualStates, offline: 0, missing: 0 };
    for (const state of states) totals[state] = (totals[state] ?? 0) + 1;
    refill(byId("states"), totals, () =>
      Object.entries(totals).map(([state, total]) => legendItem(marker(state, theme.empty), `${count(total)} ${state}`)));
    byId("scale").hidden = file !== null;
    byId("holders").hidden = file === null;
    write("scale-low", low.toFixed(2));
    write("scale-high", high.toFixed(2));
    const holders = holds.filter(Boolean).length;
    refill(byId("holders"), [file, holders], () => [
      legendItem(marker("settled", theme.blue), `file ${file} is held by ${plural(holders, "station")}`),
    ]);
  }
}
