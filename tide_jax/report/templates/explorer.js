"use strict";
const { ticks, images } = JSON.parse(document.getElementById("ticks-data").textContent);
const part = (id) => document.getElementById(id);
const slider = part("tick");
let movers = []; // Each moves one panel to a tick, counted from 0.
let timer = null;

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function classRow({ name, right, probability, names, texts }) {
  const row = add(part("classes"), "div", { className: right ? "class right" : "class" });
  const caption = add(row, "span", { textContent: name + (right ? " ✓" : ""), title: name });
  const bar = add(add(row, "div"), "div");
  const figure = add(row, "span");
  return (tick) => {
    bar.style.width = figure.textContent = `${(100 * probability[tick]).toFixed(1)}%`;
    if (texts) [caption.textContent, figure.textContent] = [names[tick], texts[tick]];
  };
}

function neurons({ title, cells }) {
  add(part("populations"), "h3", { textContent: title });
  const picture = add(part("populations"), "img", { alt: `${title} activity` });
  return (tick) => (picture.src = cells[tick]);
}

function trace(title, colour, values, top = Math.max(...values) || 1) {
  const box = add(part("traces"), "div");
  const caption = add(box, "h3");
  const canvas = add(box, "canvas", { width: 640, height: 120 });
  const pen = canvas.getContext("2d");
  const point = (tick) => [10 + (620 * tick) / Math.max(ticks - 1, 1), 110 - (100 * values[tick]) / top];
  return (tick) => {
    caption.textContent = `${title}: ${values[tick].toFixed(3)}`;
    pen.clearRect(0, 0, canvas.width, canvas.height);
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 3 });
    pen.beginPath();
    values.forEach((_, each) => pen.lineTo(...point(each)));
    pen.stroke();
    pen.beginPath();
    pen.arc(...point(tick), 8, 0, 2 * Math.PI);
    pen.fill();
  };
}

function choose(image) {
  thumbnails.forEach((button, index) => (button.ariaPressed = images[index] === image));
  ["classes", "populations", "traces"].forEach((id) => part(id).replaceChildren());
  part("name").textContent = image.name;
  part("picture").src = image.picture;
  part("heat").hidden = !image.heat.length;
  movers = [
    (tick) => image.heat.length && (part("heat").src = image.heat[tick]),
    (tick) => (part("readout").value = `Tick ${tick + 1} of ${ticks}${tick === image.answer ? ", the most certain" : ""}`),
    ...image.classes.map(classRow),
    ...image.populations.map(neurons),
    ...(image.certainty.length ? [trace("Certainty", "#1b998b", image.certainty, 1)] : []),
    ...image.populations.map(({ title, colour, mean }) => trace(`${title}, mean`, colour, mean)),
  ];
  move((image.answer ?? ticks - 1) + 1);
}

function move(tick) {
  slider.value = tick;
  movers.forEach((mover) => mover(tick - 1));
}

function play(on) {
  clearInterval(timer);
  timer = on ? setInterval(() => move((slider.valueAsNumber % ticks) + 1), 250) : null;
  part("play").textContent = on ? "Pause" : "Play";
}

const thumbnails = images.map((image) => {
  const button = add(part("thumbnails"), "button", { type: "button", title: image.name });
  add(button, "img", { src: image.picture, alt: image.name });
  button.onclick = () => choose(image);
  return button;
});
part("play").onclick = () => play(!timer);
slider.oninput = () => {
  play(false);
  move(slider.valueAsNumber);
};
choose(images[0]);
