// Who holds what: a row for each station and a column for each file. grid_figure.py does the same.

const MOST_ROWS = 120;
const MOST_COLUMNS = 150;
const GRID_TOP = 22;

class Grid {
  constructor(stage, onStation, onFile) {
    Object.assign(this, { stage, canvas: stage.querySelector("canvas") });
    this.redraw = oncePerPaint(() => this.draw());
    new ResizeObserver(this.redraw).observe(stage);
    this.canvas.onpointermove = (event) => showTip(stage, event.offsetX, event.offsetY, this.describe(this.at(event)));
    this.canvas.onpointerleave = () => showTip(stage, 0, 0, "");
    this.canvas.onclick = (event) => {
      const { station, files } = this.at(event);
      if (station !== undefined) onStation(station === this.look.selected ? null : station);
      else if (files) onFile(files[0]);
    };
  }

  setScene(scene) {
    Object.assign(this, { scene, rows: null, look: null, columns: null });
    const height = GRID_TOP + clamp(22 * scene.ids.length, 66, 480);
    this.stage.style.height = `${height}px`;
  }

  /** `look` has each station's `files` and `states`, the `selected` one and the chosen `file`. */
  show(look) {
    const { selected } = (this.look = look);
    if (!this.rows || (selected !== null && !this.rows.includes(selected))) this.centreOn(selected);
    this.redraw();
  }

  /** Averaging a large fleet's rows would blur the very differences that the grid is for. */
  centreOn(station) {
    const { x, y, order } = this.scene;
    const middle = (axis) => (station === null ? axis.toSorted((a, b) => a - b)[axis.length >> 1] : axis[station]);
    const [east, north] = [middle(x), middle(y)];
    const far = x.map((_, m) => (m === station ? -1 : Math.hypot(x[m] - east, y[m] - north)));
    const nearest = new Set([...far.keys()].sort((m, n) => far[m] - far[n]).slice(0, MOST_ROWS));
    this.rows = order.filter((m) => nearest.has(m));
  }

  /** Sort the files that these rows hold into columns, and say how. */
  arrange() {
    const { rows, scene } = this;
    const holders = (this.holders = new Map());
    for (const m of rows) for (const file of this.look.files[m]) holders.set(file, (holders.get(file) ?? 0) + 1);
    const files = [...holders.keys()];
    const ranked = scene.mode.steady && files.every((file) => typeof file === "number");
    files.sort((a, b) => (ranked ? 0 : holders.get(b) - holders.get(a)) || (a < b ? -1 : 1));
    const each = Math.ceil(files.length / MOST_COLUMNS);
    this.columns = [];
    for (let i = 0; i < files.length; i += each) this.columns.push(files.slice(i, i + each));
    write("grid-note", [
      `${plural(files.length, "file")} held, ${ranked ? "by popularity rank" : "most holders first"}.`,
      each > 1 ? `A column stands for ${each} files, and its shade for the share held.` : "",
      rows.length < scene.ids.length
        ? `These are ${rows.length} of the ${count(scene.ids.length)} stations: click one on the map for those around it.`
        : "Rows follow a path across the map, so neighbours tend to be together.",
    ].join(" "));
    return new Map(files.map((file, i) => [file, Math.floor(i / each)]));
  }

  at({ offsetX, offsetY }) {
    if (!this.columns) return {};
    const station = this.rows[Math.floor((offsetY - GRID_TOP) / this.high)];
    return { station, files: this.columns[Math.floor((offsetX - this.left) / this.wide)] };
  }

  describe({ station, files }) {
    const lines = files ? [`${files.length > 1 ? "files" : "file"} ${some(files)}`] : [];
    if (files?.length === 1) lines[0] += `: held by ${count(this.holders.get(files[0]))} of these stations`;
    if (station !== undefined) {
      lines.push(`${this.scene.ids[station]} holds ${some(this.look.files[station]) || "nothing"}`);
    }
    return lines.join("\n");
  }

  draw() {
    if (!this.look) return;
    const { rows, scene } = this;
    const { files, states, selected, file } = this.look;
    const columnOf = this.arrange();
    const { columns } = this;
    const pen = freshPen(this.canvas);
    const names = rows.map((m) => shorten(scene.ids[m], 12));
    const left = (this.left = 8 + Math.max(...names.map((name) => pen.measureText(name).width)));
    const wide = (this.wide = Math.min(60, (this.stage.clientWidth - left) / (columns.length || 1)));
    const high = (this.high = Math.min(22, (this.stage.clientHeight - GRID_TOP) / rows.length));
    const [gapX, gapY] = [wide, high].map((size) => (size >= 6 ? 1 : 0));
    const fill = (fillStyle, globalAlpha, ...box) => Object.assign(pen, { fillStyle, globalAlpha }).fillRect(...box);
    const near = new Set(selected === null ? [] : scene.neighbours[selected]);
    const [stride, selectedRow] = [Math.ceil(13 / high), rows.indexOf(selected)];
    rows.forEach((m, row) => {
      const y = GRID_TOP + row * high;
      const band = m === selected ? 0.5 : near.has(m) ? 0.18 : 0;
      fill(band ? theme.flash : theme.empty, band || 0.16, left, y, columns.length * wide, high - gapY);
      const held = new Uint32Array(columns.length);
      for (const each of files[m]) held[columnOf.get(each)]++;
      held.forEach((total, i) => {
        if (!total) return;
        fill(m === selected ? theme.ink : theme.blue, total / columns[i].length, left + i * wide, y, wide - gapX, high - gapY);
      });
      pen.globalAlpha = 1;
      const clear = row % stride === 0 && (selectedRow < 0 || Math.abs(row - selectedRow) >= stride);
      const tone = isAbsent(states[m]) ? theme.red : m === selected ? theme.ink : theme.soft;
      if (clear || m === selected) label(pen, names[row], left - 6, y + high / 2, "right", tone);
    });
    let taken = left - 8;
    columns.forEach(([first], i) => {
      const name = shorten(String(first), 12);
      const [x, half] = [left + (i + 0.5) * wide, pen.measureText(name).width / 2];
      if (x - half < taken + 6 || x + half > this.stage.clientWidth) return;
      label(pen, name, x, GRID_TOP / 2, "center");
      taken = x + half;
    });
    if (columnOf.has(file)) {
      Object.assign(pen, { strokeStyle: theme.ink, lineWidth: 1.5 });
      pen.strokeRect(left + columnOf.get(file) * wide, GRID_TOP, wide - gapX, rows.length * high - 1);
    }
  }
}
