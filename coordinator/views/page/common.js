// Helpers that every view uses. Users' text only ever enters the page as text nodes.

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const count = (number) => number.toLocaleString("en-GB");
const plural = (number, word) => `${count(number)} ${word}${number === 1 ? "" : "s"}`;

function shorten(text, most) {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Set an element's text, leaving a reader's selection alone if it is the same. */
function write(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

const shownFrom = new WeakMap();

/** Fill `parent` anew only when `inputs` have changed, so that clicks and focus survive. */
function refill(parent, inputs, build) {
  const key = JSON.stringify([inputs, theme.ink]);
  if (shownFrom.get(parent) !== key) parent.replaceChildren(...build());
  shownFrom.set(parent, key);
}

function duration(seconds) {
  if (seconds > 0 && seconds < 0.9995) return `${+(seconds * 1000).toPrecision(3)}ms`;
  if (seconds >= 99.95) return `${count(Math.round(seconds))}s`;
  return `${seconds.toFixed(seconds < 9.995 ? 2 : 1)}s`;
}

const theme = {};

function readTheme() {
  const style = getComputedStyle(document.documentElement);
  for (const name of "card ink soft line blue green red amber purple empty flash".split(" ")) {
    theme[name] = style.getPropertyValue(`--${name}`).trim();
  }
  theme.font = `12px ${getComputedStyle(document.body).fontFamily}`;
}

// Samples of viridis, which keeps its order for colour-blind readers and in grey.
const RAMP = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];

function rampColour(share) {
  const position = clamp(share, 0, 1) * (RAMP.length - 1);
  const step = Math.min(Math.floor(position), RAMP.length - 2);
  const mixed = RAMP[step].map((low, i) => low + (RAMP[step + 1][i] - low) * (position - step));
  return `rgb(${mixed.map(Math.round)})`;
}

/** Clear a canvas, and return a pen that draws on it in CSS pixels. */
function freshPen(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  const [wide, high] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== wide || canvas.height !== high) [canvas.width, canvas.height] = [wide, high];
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  return Object.assign(pen, { font: theme.font, lineJoin: "round", globalAlpha: 1 });
}

/** A null among the points leaves a gap. */
function strokePath(pen, points, colour, width = 1, dash = []) {
  pen.beginPath();
  points.forEach((point, i) => point && (points[i - 1] ? pen.lineTo(...point) : pen.moveTo(...point)));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).setLineDash(dash);
  pen.stroke();
  pen.setLineDash([]);
}

/** Write with a halo, so that text stays legible over lines. */
function label(pen, text, x, y, align, colour = theme.soft) {
  Object.assign(pen, { textAlign: align, textBaseline: "middle", lineWidth: 3 });
  Object.assign(pen, { strokeStyle: theme.card, fillStyle: colour });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

/** Return a legend's sample, which `draw(pen, x, y)` draws just as the view itself does. */
function sample(draw) {
  const canvas = element("canvas", { className: "key" });
  draw(freshPen(canvas, 20, 16), 10, 8);
  return canvas;
}

const legendItem = (draw, text) => element("li", {}, sample(draw), text);

/** Return the first of 1, 2, 5, 10 and so on that is at least `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * 0.999);
}

function showTip(stage, x, y, text) {
  const tip = stage.querySelector(".tip");
  Object.assign(tip, { hidden: !text, textContent: text });
  const left = x + 14 + tip.offsetWidth > stage.clientWidth ? x - 14 - tip.offsetWidth : x + 14;
  tip.style.left = `${Math.max(0, left)}px`;
  tip.style.top = `${clamp(y + 14, 0, stage.clientHeight - tip.offsetHeight)}px`;
}

/** Return a function that runs `draw` once before the next paint, however often it is called. */
function oncePerPaint(draw) {
  let asked = false;
  return () => {
    if (asked) return;
    asked = true;
    requestAnimationFrame(() => {
      asked = false;
      draw();
    });
  };
}
