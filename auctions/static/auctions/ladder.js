// Explains each line as it is typed. The server checks everything again.
(() => {
  const form = document.getElementById("ladder");
  const foot = document.getElementById("ladder-foot");
  const { currency, minimum, mostRows, maxSpread, distance } = form.dataset;
  const lines = () => [...form.querySelectorAll(".ladder-line")];
  const cell = (line, name) => line.querySelector(`[name^=${name}_]`);
  const shown = (number) => Number(number).toLocaleString("en", { maximumFractionDigits: 6 });
  const words = (pays) => `you ${pays < 0 ? "receive" : "pay"} ${currency} ${shown(Math.abs(pays))}`;

  // Says nothing about a spelling that could be read two ways: the server names that.
  function read(line, name) {
    let text = cell(line, name)?.value ?? "";
    text = text.replace(/[\s'’]/g, "").replace("−", "-").replace(/^\((.*)\)$|^(.*)-$/, "-$1$2");
    if (text === "" || /^-?[1-9]\d{0,2}[.,]\d{3}$/.test(text)) return NaN;
    const decimalComma = /^[^,]*,\d*$/.test(text) || /^[^,]*(\.\d{3}){2,}$/.test(text);
    return Number(decimalComma ? text.replaceAll(".", "").replace(",", ".") : text.replaceAll(",", ""));
  }

  const spreadOf = (line) => Number((read(line, "ask") - read(line, "bid")).toFixed(6));
  const isAllOrNothing = (line) => cell(line, "all_or_nothing")?.checked;

  function fault(line) {
    const spread = spreadOf(line);
    if (spread < 0) return "Crossed: the ask is below the bid, so this line cannot win or count.";
    if (maxSpread !== "" && spread > Number(maxSpread)) {
      return `Too wide: the spread is ${shown(spread)} and the maximum is ${shown(maxSpread)}.`;
    }
    return "";
  }

  function doubt(line) {
    if (distance !== "" && spreadOf(line) > Number(distance)) {
      return `Wider than the distance of ${shown(distance)}, so it may not count toward your minimum.`;
    }
    return isAllOrNothing(line) ? "It prices every unit, and meets your whole minimum." : "";
  }

  function explain(line) {
    const bid = read(line, "bid");
    const ask = read(line, "ask");
    const said = [];
    if (!Number.isNaN(bid)) said.push(`On the bid, ${words(bid)} a unit.`);
    if (!Number.isNaN(ask)) said.push(`On the ask, ${words(-ask)} a unit.`);
    const output = line.querySelector("output");
    output.textContent = fault(line) || [...said, doubt(line)].join(" ").trim();
    output.className = fault(line) ? "error" : "quiet";
  }

  function explainAll() {
    lines().forEach(explain);
    if (!foot || minimum === "0") return;
    const counting = lines().filter((line) => cell(line, "bid").value && !fault(line));
    const units = counting.reduce((sum, line) => sum + (read(line, "units") || 0), 0);
    foot.querySelector("output").textContent = counting.some(isAllOrNothing)
      ? `An all-or-nothing line that counts meets your minimum of ${shown(minimum)}.`
      : `${shown(units)} ${units === 1 ? "unit" : "units"} toward your minimum of ${shown(minimum)}.`;
  }

  function addLine() {
    const last = lines().at(-1);
    const number = lines().length + 1;
    if (number > Number(mostRows)) return;
    const line = last.cloneNode(true);
    const renumbered = (name) => name.replace(/\d+$/, number);
    line.querySelector("legend").textContent = `Line ${number}`;
    line.querySelectorAll("p.error").forEach((error) => error.remove());
    line.querySelectorAll("label").forEach((label) => { label.htmlFor = renumbered(label.htmlFor); });
    for (const input of line.querySelectorAll("input")) {
      input.name = renumbered(input.name);
      input.id = renumbered(input.id);
      input[input.type === "checkbox" ? "checked" : "value"] = "";
    }
    last.after(line);
    line.querySelector("input").focus();
    explainAll();
  }

  if (foot) {
    const button = Object.assign(document.createElement("button"), {
      type: "button",
      className: "button second",
      textContent: "Add a line",
    });
    button.addEventListener("click", addLine);
    foot.prepend(button);
  }
  form.addEventListener("input", explainAll);
  explainAll();
})();
