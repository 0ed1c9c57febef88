// Which view the address asks for, and what happens when something fails.
import { catalogue } from "./catalogue.js";
import { api, empty } from "./dom.js";
import { event } from "./event.js";
import { live } from "./live.js";
import { drawWaiting, release } from "./plots.js";
import { sources } from "./sources.js";
import { statistics } from "./statistics.js";
import { template, templates } from "./templates.js";

const VIEWS = { live, catalogue, event, templates, template, statistics, sources };
const TABS = { event: "catalogue", template: "templates" };
const main = document.querySelector("main");
const trouble = document.querySelector("#trouble");
let project;
let visit = 0;

function complain(text) {
  trouble.textContent = text;
  trouble.hidden = !text;
}

// A view is given what it needs to know and to do, and returns its panels.
async function show() {
  const own = ++visit;
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [asked, id] = path.split("/");
  main.setAttribute("aria-busy", "true");

  // Runs a task again and again while this view is up, and says so if the page has gone stale.
  async function every(seconds, task) {
    while (await new Promise((wake) => setTimeout(() => wake(own === visit), 1000 * seconds))) {
      const failure = await task().then(drawWaiting).then(() => "", (error) => `${error.message} What you see is out of date.`);
      if (own === visit) complain(failure);
    }
  }

  let [panels, failure] = [[], ""];
  try {
    project ??= await api("/api/project");
    const name = asked || (project.live ? "live" : "catalogue");
    document.querySelector("#project").textContent = project.name;
    document.title = `${project.name} · ${name} · Quakesift`;
    for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.hash === `#/${TABS[name] ?? name}` ? "page" : null;
    const context = { project, id, query: new URLSearchParams(query), every, refresh: () => own === visit && show() };
    panels = Object.hasOwn(VIEWS, name) ? await VIEWS[name](context) : [empty("There is no such page.")];
  } catch (error) {
    failure = error.message;
  }
  if (own !== visit) return;
  complain(failure);
  release(main);
  main.replaceChildren(...panels.filter(Boolean));
  await drawWaiting();
  main.setAttribute("aria-busy", "false");
}

addEventListener("hashchange", () => show().then(() => scrollTo(0, 0)));
addEventListener("unhandledrejection", ({ reason }) => complain(reason.message));
show();
