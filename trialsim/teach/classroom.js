// The address holds the whole state. A control changes the address, and the answer follows it.
const [answer, waiting, trouble] = ["#answer", "#waiting", "#trouble"].map(name => document.querySelector(name));
const STOPPED = "The classroom has been closed. Start it again with trialsim teach, and reload this page.";
let isBusy = false;

function say(problem) {
  trouble.textContent = problem;
  trouble.hidden = !problem;
}

function set(name, value) {
  const address = new URLSearchParams(location.search);
  if ((address.get(name) ?? "") === value) return;
  value === "" && name !== "seed" ? address.delete(name) : address.set(name, value);
  if (name === "seed") address.delete("game");
  if (name === "page") return location.assign(`?${address}`);
  history.pushState(null, "", `?${address}`);
  refresh();
}

async function showProgress() {
  const told = await fetch("progress").then(reply => reply.text(), () => "");
  waiting.lastElementChild.textContent = told;
  waiting.hidden = !isBusy;
}

// One request at a time, so that a dragged slider does not queue up work that nobody wants.
async function refresh() {
  if (isBusy) return;
  isBusy = true;
  answer.ariaBusy = "true";
  const timer = setInterval(showProgress, 700);
  try {
    let asked, reply;
    while (asked !== location.search) reply = await (await fetch(`answer${asked = location.search}`)).text();
    const hadFocus = document.activeElement.matches("input[name=month]");
    answer.innerHTML = reply;
    if (hadFocus) answer.querySelector("input[name=month]")?.focus();
    say("");
  } catch {
    say(STOPPED);
  }
  clearInterval(timer);
  isBusy = false;
  waiting.hidden = true;
  answer.ariaBusy = "false";
}

// From the controls as they stand, since a typed seed may not have reached the address yet.
async function download() {
  const address = new URLSearchParams(location.search);
  for (const control of document.querySelectorAll("aside :is(select, input:not([type=checkbox]))")) address.set(control.name, control.value);
  try {
    const reply = await fetch(`scenario?${address}`);
    if (!reply.ok) return say(await reply.text());
    const href = URL.createObjectURL(await reply.blob());
    Object.assign(document.createElement("a"), { href, download: reply.headers.get("File-Name") }).click();
  } catch {
    say(STOPPED);
  }
}

document.addEventListener("input", ({ target }) => {
  if (target.type === "range") target.nextElementSibling.value = target.value;
});
document.addEventListener("change", ({ target }) => {
  set(target.name, target.type === "checkbox" ? (target.checked ? "" : "hidden") : target.value);
});
document.addEventListener("click", ({ target }) => {
  if (target.id === "download") return download();
  if (!target.matches("button[name]")) return;
  // The buttons of an answer that is being replaced belong to another position.
  if (isBusy && answer.contains(target)) return;
  if (target.name === "view") for (const tab of target.parentElement.children) tab.ariaSelected = String(tab === target);
  set(target.name, target.value);
});
addEventListener("popstate", () => location.reload());
refresh();
