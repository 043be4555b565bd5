/* Measure what may be wider than the page: formulas and tables. book.css acts on the measurements. */

/** Give each formula its natural width, in units of its own type size, so that it holds at any size. */
function measureFormulas() {
  const formulas = [...document.querySelectorAll(".bd-article mjx-math")];
  const widths = formulas.map((formula) => {
    const typeSize = parseFloat(getComputedStyle(formula).fontSize);
    return formula.getBoundingClientRect().width / typeSize;
  });
  formulas.forEach((formula, k) => formula.style.setProperty("--natural-width", widths[k]));
}

/** Keep a table's frame marked with the sides on which columns are out of sight. */
function watchTable(table) {
  const ROUNDING = 1; // In pixels. Widths are whole numbers, and the scroll position is not.
  const frame = table.parentElement;
  const mark = () => {
    const hiddenOnRight = frame.scrollWidth - frame.clientWidth - frame.scrollLeft;
    frame.classList.toggle("more-left", frame.scrollLeft > ROUNDING);
    frame.classList.toggle("more-right", hiddenOnRight > ROUNDING);
  };
  frame.classList.add("table-frame");
  frame.addEventListener("scroll", mark);
  const sizes = new ResizeObserver(mark);
  sizes.observe(frame);
  sizes.observe(table);
}

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll(".bd-article :is(table.effcoef, table.table)").forEach(watchTable);
  window.MathJax?.startup.promise.then(measureFormulas);
});
