// Explains each line as it is typed. The server checks everything again.
(() => {
  const form = document.getElementById("ladder");
  const { currency, maxSpread } = form.dataset;
  const shown = (number) => number.toLocaleString("en", { maximumFractionDigits: 6 });
  const words = (pays) => `you ${pays < 0 ? "receive" : "pay"} ${currency} ${shown(Math.abs(pays))}`;

  // Says nothing about a spelling that could be read two ways: the server names that.
  function read(line, name) {
    let text = line.querySelector(`[name^=${name}_]`)?.value ?? "";
    text = text.replace(/[\s'’]/g, "").replace("−", "-").replace(/^\((.*)\)$|^(.*)-$/, "-$1$2");
    if (text === "" || /^-?[1-9]\d{0,2}[.,]\d{3}$/.test(text)) return NaN;
    const decimalComma = /^[^,]*,\d*$/.test(text) || /^[^,]*(\.\d{3}){2,}$/.test(text);
    return Number(decimalComma ? text.replaceAll(".", "").replace(",", ".") : text.replaceAll(",", ""));
  }

  function fault(spread) {
    if (spread < 0) return "Crossed: the ask is below the bid, so this line cannot win or count.";
    if (maxSpread !== "" && spread > Number(maxSpread)) {
      return `Too wide: the spread is ${shown(spread)} and the maximum is ${shown(Number(maxSpread))}.`;
    }
    return "";
  }

  function explain(line) {
    const [bid, ask] = [read(line, "bid"), read(line, "ask")];
    const wrong = fault(Number((ask - bid).toFixed(6)));
    const said = [];
    if (!Number.isNaN(bid)) said.push(`On the bid, ${words(bid)} a unit.`);
    if (!Number.isNaN(ask)) said.push(`On the ask, ${words(-ask)} a unit.`);
    const output = line.querySelector("output");
    output.textContent = wrong || said.join(" ");
    output.className = wrong ? "error" : "quiet";
  }

  for (const line of form.querySelectorAll(".ladder-line")) {
    line.addEventListener("input", () => explain(line));
    explain(line);
  }
})();
