// The live page's controls, which do what `cachefleet inject` does. The report has none.

const FAULT_CONTROLS = {
  delay: { title: "Delay", presets: ["0", "300ms", "1s", "3s", "10s"], example: "exp:2s" },
  loss: { title: "Loss", presets: ["0", "0.1", "0.5", "0.9"], example: "0.25" },
};
const AT_REST = ["converged", "paused", "stopped"];
const LONGEST_VALUE = 200;
const CONTROL_PATIENCE_MS = 30000;

class Controls {
  constructor() {
    this.presets = [];
    this.restart = this.button("Restart", "Every cache goes back to its first placement, and plays again", "restart");
    const reset = this.button("Reset faults", "Go back to the scenario's own delay, loss and partitions", "reset");
    this.fields = element("fieldset", {},
      ...Object.keys(FAULT_CONTROLS).map((name) => this.faultGroup(name)),
      element("div", { className: "group" }, this.restart, reset));
    this.note = element("p", { id: "controls-note", role: "status" });
    this.card = element("section", { id: "controls", className: "card", ariaLabel: "Controls", hidden: true },
      this.fields, this.note);
    this.stationButton = element("button", { id: "station-control", type: "button", hidden: true });
    byId("verdict").after(this.card);
    byId("close").before(this.stationButton);
  }

  button(text, title, control, value) {
    return element("button", { type: "button", title, onclick: () => this.use(control, value) }, text);
  }

  faultGroup(name) {
    const { title, presets, example } = FAULT_CONTROLS[name];
    const buttons = presets.map((value) => {
      const button = this.button(value, `Set the ${name} on every link to ${value}`, name, value);
      this.presets.push({ name, value, button });
      return button;
    });
    const field = element("input", {
      type: "text", placeholder: example, ariaLabel: `Another ${name}`, maxLength: LONGEST_VALUE, spellcheck: false,
    });
    // An empty field stands for its example, which is what it appears to hold.
    const send = () => this.use(name, field.value.trim() || example);
    field.onkeydown = ({ key }) => key === "Enter" && send();
    return element("div", { className: "group", role: "group", ariaLabel: title },
      element("b", {}, title),
      element("span", { className: "joined presets" }, ...buttons),
      element("span", { className: "joined" }, field, element("button", { type: "button", onclick: send }, "Set")));
  }

  async use(control, value = "") {
    if (this.busy) return;
    Object.assign(this, { busy: true, last: null });
    this.render();
    try {
      const answer = await fetch("api/control", {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify({ control, value }),
        referrerPolicy: "same-origin", // under the page's own policy, some browsers hide the origin
        signal: AbortSignal.timeout(CONTROL_PATIENCE_MS),
      });
      this.last = { control, text: await answer.text(), failed: !answer.ok };
    } catch {
      this.last = { control, text: "The coordinator didn't answer.", failed: true };
    }
    this.busy = false;
    this.render();
    if (this.last.failed) this.note.scrollIntoView({ block: "nearest" });
  }

  /** `station` is the selected one, or null. */
  show(scene, frame, station) {
    if (scene !== this.scene) this.last = null;
    Object.assign(this, { scene, frame, station });
    this.render();
  }

  render() {
    const { scene, frame, busy } = this;
    this.card.hidden = !scene.controls;
    this.fields.disabled = frame.ended;
    // Not `disabled` while it is busy, as that would take the keyboard's focus away.
    this.fields.ariaBusy = this.stationButton.ariaBusy = !!busy;
    for (const { name, value, button } of this.presets) button.ariaPressed = (frame.faults[name] ?? "0") === value;
    const [tone, text] = this.advice();
    this.note.dataset.tone = tone;
    write("controls-note", text);
    this.restart.classList.toggle("urged", tone === "urge");
    this.renderStationButton();
  }

  renderStationButton() {
    const { scene, frame, station, stationButton } = this;
    stationButton.hidden = !scene.controls || station === null;
    if (stationButton.hidden) return;
    const offline = frame.states[station] === "offline";
    write("station-control", offline ? "Recover" : "Fail");
    stationButton.title = offline ? "It starts afresh, if its process still runs" : "It goes offline, and its cache counts as empty";
    stationButton.disabled = frame.ended || frame.states[station] === "missing";
    stationButton.onclick = () => this.use(offline ? "recover" : "fail", scene.ids[station]);
  }

  /** Return the note's tone and its text. */
  advice() {
    const { frame, last } = this;
    if (frame.ended) return ["", "The run has ended. With --watch, a fleet outlasts its verdict."];
    if (this.busy) return ["", "Sending…"];
    if (last?.failed) return ["error", last.text];
    const atRest = AT_REST.includes(frame.verdict.kind);
    if (atRest && last && last.control in FAULT_CONTROLS) {
      return ["urge", `${last.text} The fleet has settled, so nothing will show until you press Restart.`];
    }
    if (last) return ["", last.text];
    const first = atRest ? "A settled fleet makes no moves: choose a long delay, then press Restart." : "Faults apply to every link.";
    return ["", `${first} To fail a station, click it on the map.`];
  }
}
