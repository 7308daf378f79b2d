// Explains each line as it is typed. The server checks everything again.
document.querySelectorAll("[data-ladder]").forEach((ladder) => {
  const form = ladder.closest("form");
  // The prospects are what the auction's format can say of a valid line. The first that fits applies.
  const { currency, minimum, mostRows, maxSpread, prospects } = JSON.parse(ladder.dataset.ladder);
  const lines = () => [...ladder.querySelectorAll(".ladder-line")];
  const cell = (line, name) => line.querySelector(`.cell.${name} > input`);
  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const shown = (number) =>
    number.toLocaleString("en", { minimumFractionDigits: number % 1 ? 2 : 0, maximumFractionDigits: 6 });
  const words = (pays) => `you ${pays < 0 ? "receive" : "pay"} ${currency} ${shown(Math.abs(pays))}`;
  const units = (count) => `${shown(count)} ${count === 1 ? "unit" : "units"}`;

  const typed = (line, name) =>
    (cell(line, name)?.value ?? "").replace(/[\s'’]/g, "").replace("−", "-").replace(/^\((.*)\)$|^(.*)-$/, "-$1$2");
  const hasTwoReadings = (text) => /^[-+]?[1-9]\d{0,2}[.,]\d{3}$/.test(text);

  function read(line, name) {
    const text = typed(line, name);
    if (text === "") return NaN;
    let decimalComma = /^[^,]*,\d*$/.test(text) || /^[^,]*(\.\d{3}){2,}$/.test(text);
    if (hasTwoReadings(text)) {
      const mark = form.elements.decimal.value;
      if (!mark) return Number(line.querySelector(`.cell.${name} .readings :checked`)?.value);
      decimalComma = mark === ",";
    }
    return Number(decimalComma ? text.replaceAll(".", "").replace(",", ".") : text.replaceAll(",", ""));
  }

  const invalid = (text) => ({ label: "Does not count", tone: "bad", text });

  // Nothing, until the line has all its prices.
  function prospectOf(line) {
    const bid = read(line, "bid");
    const spread = cell(line, "ask") ? Number((read(line, "ask") - bid).toFixed(6)) : 0;
    if (Number.isNaN(bid + spread)) return null;
    if (spread < 0) return invalid("Crossed: the ask is below the bid, so this line cannot win or count.");
    if (maxSpread !== null && spread > maxSpread) {
      return invalid(`Too wide: the spread is ${shown(spread)} and the maximum is ${shown(maxSpread)}.`);
    }
    return prospects.find(({ bid_below, spread_above }) =>
      bid_below !== null ? bid < bid_below : spread_above === null || spread > spread_above);
  }

  function explain(line) {
    const said = [["bid", 1], ["ask", -1]].map(([name, sign]) => {
      const price = read(line, name);
      if (!Number.isNaN(price)) return `On the ${name}, ${words(sign * price)} a unit.`;
      if (hasTwoReadings(typed(line, name))) return `The ${name} can be read two ways: choose the decimal mark.`;
      return "";
    });
    const prospect = prospectOf(line);
    const badge = prospect ? [element("span", { className: `badge ${prospect.tone}`, textContent: prospect.label }), " "] : [];
    const text = [...said, prospect?.text].join(" ").trim();
    const output = line.querySelector("output");
    if (output.dataset.said !== text) output.replaceChildren(...badge, ...(text ? [text] : []));
    output.dataset.said = text;
  }

  function sizeOf(line) {
    if (cell(line, "all_or_nothing")?.checked) return minimum;
    return cell(line, "units") ? read(line, "units") || 0 : 1;
  }

  function fillCover(cover) {
    const valid = lines().map((line) => [prospectOf(line), sizeOf(line)]).filter(([own]) => own && own.tone !== "bad");
    const sum = (fits) => valid.reduce((total, [own, size]) => total + (fits(own) ? size : 0), 0);
    const all = sum(() => true);
    let [tone, verdict] = ["next", "Whether they count depends on others."];
    if (all < minimum) [tone, verdict] = ["bad", `Still needed: ${shown(minimum - all)}.`];
    else if (sum((own) => own.tone !== "warn") < minimum) [tone, verdict] = ["warn", "At these prices your contribution is at risk."];
    else if (sum((own) => own.is_sure_to_count) >= minimum) [tone, verdict] = ["good", "That meets it."];
    cover.className = `cover ${tone}`;
    cover.querySelector("progress").value = all;
    cover.querySelector("output").textContent = `${units(all)} toward your minimum of ${shown(minimum)}. ${verdict}`;
  }

  function explainAll() {
    lines().forEach(explain);
    foot.querySelectorAll(".cover").forEach(fillCover);
  }

  function addLine() {
    const last = lines().at(-1);
    const number = lines().length + 1;
    if (number > mostRows) return;
    const line = last.cloneNode(true);
    const renumbered = (name) => name.replace(/\d+$/, number);
    line.querySelector("legend")?.replaceChildren(`Line ${number}`);
    line.querySelectorAll("p.error, .readings").forEach((stale) => stale.remove());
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

  const foot = element("div", { className: "ladder-foot" });
  lines().forEach((line) => line.append(element("output", { ariaLive: "polite" })));
  lines().at(-1).after(foot);
  if (mostRows > 1) {
    foot.append(element("button", { type: "button", className: "button second", textContent: "Add a line", onclick: addLine }));
  }
  if (minimum) {
    const cover = foot.appendChild(element("div", { className: "cover" }));
    cover.append(element("progress", { max: minimum, ariaHidden: "true" }), element("output", { ariaLive: "polite" }));
  }
  form.addEventListener("input", () => {
    // From now on the page must not reload by itself, even if its sign-in ends.
    form.dataset.typed = "";
    explainAll();
  });
  explainAll();
});
