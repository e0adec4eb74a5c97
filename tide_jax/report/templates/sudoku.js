// Plays the looks of a search. Each belief is a digit from 0 to 9, for each cell's nine digits.
(() => {
  const data = JSON.parse(document.getElementById("sudoku-data").textContent);
  const [board, button, slider, caption] = ["#board", "button", "input", "output"].map((name) =>
    document.querySelector(`#sudoku ${name}`));
  const last = (slider.max = data.ticks.length - 1);
  const units = (cell) => [Math.floor(cell / 9), cell % 9, Math.floor(cell / 27) * 3 + Math.floor(cell % 9 / 3)];
  const arePeers = (a, b) => a !== b && units(a).some((unit, i) => unit === units(b)[i]);
  let timer = null;

  function show(look) {
    const beliefs = data.clues.map((_, cell) => [...data.beliefs[look].substr(9 * cell, 9)].map(Number));
    const digits = beliefs.map((own, cell) => {
      const most = Math.max(...own);
      return data.clues[cell] || (most >= 5 ? own.indexOf(most) + 1 : 0);
    });
    board.replaceChildren(...digits.map((digit, cell) => {
      const box = document.createElement("div");
      box.classList.toggle("under", Math.floor(cell / 9) % 3 === 2);
      if (digit) {
        const isBroken = digits.some((other, peer) => other === digit && arePeers(cell, peer));
        box.classList.add("whole", data.clues[cell] ? "clue" : isBroken ? "broken" : "chosen");
        box.textContent = digit;
      } else {
        beliefs[cell].forEach((belief, i) => {
          const small = box.appendChild(document.createElement("span"));
          small.textContent = i + 1;
          small.style.opacity = belief / 4;
        });
      }
      return box;
    }));
    const ending = look === last ? (data.solved ? "Solved." : "Given up.") : endsAttempt(look) ? "Failed: starting again." : "";
    caption.textContent = `Attempt ${data.attempts[look]}, tick ${data.ticks[look].toLocaleString("en")}. ${ending}`;
    slider.value = look;
  }

  const endsAttempt = (look) => data.attempts[look + 1] !== data.attempts[look];

  function stop() {
    clearTimeout(timer);
    timer = null;
    button.textContent = "Play";
  }

  function play(look) {
    show(look);
    button.textContent = "Pause";
    if (look === last) stop();
    else timer = setTimeout(() => play(look + 1), endsAttempt(look) ? 1000 : 150);
  }

  button.onclick = () => (timer ? stop() : play(Number(slider.value) % last || 0));
  slider.oninput = () => (stop(), show(Number(slider.value)));
  show(0);
})();
