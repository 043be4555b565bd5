/* Print in the light theme and with folded tables open, and then put the page back as it was. */

window.addEventListener("beforeprint", () => {
  const settings = document.documentElement.dataset;
  const theme = settings.theme;
  const folded = document.querySelectorAll("details.effcoef-table:not([open])");
  settings.theme = "light";
  folded.forEach((table) => (table.open = true));

  const restore = () => {
    settings.theme = theme;
    folded.forEach((table) => (table.open = false));
  };
  window.addEventListener("afterprint", restore, { once: true });
});
