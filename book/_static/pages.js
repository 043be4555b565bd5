/* Read a page's text or source. A site opened from disk may not fetch a file, so the build writes both as a script. */

/** Run a script of the `_static` folder, and give its element. */
function loadScript(path) {
  return new Promise((resolve, reject) => {
    const script = document.createElement("script");
    script.src = `${document.documentElement.dataset.content_root}_static/${path}`;
    script.onload = () => resolve(script);
    script.onerror = () => reject(new Error(`${script.src} could not be loaded.`));
    document.head.append(script);
  });
}

/** The `html` and the `source` of a page such as "book/method". */
async function readPage(name) {
  const script = await loadScript(`${name.replaceAll("/", "-")}.js`);
  return script.page;
}

/** From disk, a browser shows a linked file and will not save it. It does save a copy held in memory. */
async function saveSource(event) {
  event.preventDefault();
  const link = document.createElement("a");
  link.download = event.currentTarget.download;
  const { source } = await readPage(DOCUMENTATION_OPTIONS.pagename);
  link.href = URL.createObjectURL(new Blob([source], { type: "application/octet-stream" }));
  link.click();
}

document.addEventListener("DOMContentLoaded", () => {
  for (const button of document.querySelectorAll("a.btn-download-source-button")) {
    button.download = button.pathname.split("/").pop();
    if (location.protocol === "file:") button.addEventListener("click", saveSource);
  }
});
