"use strict";
// Sorts and filters the tables, and shows one period's instructions at a time. It only moves rows about, and never reads text as markup.
const collator = new Intl.Collator("en", { numeric: true });

const sheets = [...document.querySelectorAll(".sheets > div")];
if (sheets.length > 1) {
  const label = document.createElement("label"), chooser = document.createElement("select");
  chooser.append(...sheets.map(sheet => new Option(sheet.dataset.period)), new Option("All periods"));
  const choose = () => sheets.forEach((sheet, at) => {
    sheet.hidden = ![at, sheets.length].includes(chooser.selectedIndex);
  });
  chooser.addEventListener("change", choose);
  label.className = "chooser";
  label.append("Period ", chooser);
  sheets[0].parentNode.before(label);
  choose();
}

for (const box of document.querySelectorAll(".table")) {
  const body = box.querySelector("tbody"), heads = [...box.querySelectorAll("th")], rows = [...body.rows];
  if (heads.length > 2 && !box.closest(".overview")) {
    box.classList.add("cards");
    for (const row of rows) heads.forEach((head, at) => { row.cells[at].dataset.header = head.textContent; });
  }
  if (rows.length < 8) continue;

  const texts = new Map(rows.map(row => [row, [...row.cells].map(cell => cell.textContent).join("\n").toLowerCase()]));
  const more = box.querySelector(".more"), status = document.createElement("p");
  let wanted = "";
  Object.assign(status, { className: "note", role: "status" });
  box.querySelector(".scroll").after(status);

  const show = () => {
    const kept = rows.filter(row => texts.get(row).includes(wanted));
    body.replaceChildren(...kept);
    status.textContent = wanted ? `“${wanted}” is in ${kept.length} of ${rows.length} rows.` : "";
  };

  heads.forEach((head, at) => {
    const button = document.createElement("button"), isNumber = head.classList.contains("n");
    button.append(...head.childNodes);
    head.append(button);
    button.addEventListener("click", () => {
      const sign = { ascending: -1, descending: 1 }[head.getAttribute("aria-sort")] ?? (isNumber ? -1 : 1);
      const text = row => row.cells[at].textContent, number = row => parseFloat(text(row).replaceAll(",", ""));
      // Cells without a number go last either way.
      const byNumber = (a, b) => isNaN(number(a)) - isNaN(number(b)) || sign * (number(a) - number(b)) || 0;
      rows.sort(isNumber ? byNumber : (a, b) => sign * collator.compare(text(a), text(b)));
      for (const other of heads) other.removeAttribute("aria-sort");
      head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      show();
    });
  });

  if (more) {
    const filter = document.createElement("input"), unfold = more.querySelector("input");
    let wasUnfolded = false;
    Object.assign(filter, { type: "search", placeholder: "Filter rows", ariaLabel: "Filter rows" });
    box.querySelector(".bar").append(filter);
    filter.addEventListener("input", () => {
      if (!wanted) wasUnfolded = unfold.checked;
      wanted = filter.value.trim().toLowerCase();
      more.hidden = Boolean(wanted);
      unfold.checked = Boolean(wanted) || wasUnfolded;
      show();
    });
  }
}
