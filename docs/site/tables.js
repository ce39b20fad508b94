// A table that is wider than the page is shown as one card for each row.
function fitTables() {
  for (const table of document.querySelectorAll("article table")) {
    const headings = [...table.querySelectorAll("th")].map((cell) => cell.textContent);
    for (const cell of table.querySelectorAll("td")) {
      cell.dataset.heading = headings[cell.cellIndex] ?? "";
    }
    table.removeAttribute("data-stacked");
    table.toggleAttribute("data-stacked", table.offsetWidth > table.closest("article").clientWidth);
  }
}

document$.subscribe(fitTables);
addEventListener("resize", fitTables);
