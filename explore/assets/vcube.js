// Mends Stateright's Explorer, whose script has just defined App, Step and Status, and starts it.
// Only the pictures are ever inserted as HTML. Everything else is bound as text.
"use strict";

const POLL_MS = 300;
/// How often to ask whether the user has edited their handler.
const WATCH_MS = 1000;
const KEYS = { ArrowUp: -1, k: -1, ArrowDown: 1, j: 1 };
const VERDICTS = {
    violated: "✗ Violated: ",
    holds: "✓ Holds: ",
    unknown: "? Unknown: ",
};

async function ask(address, options) {
    const response = await fetch(address, options).catch(() => {
        throw new Error("The server does not answer. Is `vcube explore` still running?");
    });
    if (!response.ok) {
        throw new Error(await response.text());
    }
    return response.json();
}

// The stock panels take a missing counterexample for "Safety holds". The server knows better.
getProperty = ([, name, discoveryPath, verdict]) =>
    ({ expectation: "", name, discoveryPath, summary: VERDICTS[verdict] });

const StockStatus = Status;
Status = function (json) {
    const status = new StockStatus({ max_depth: "", ...json });
    const { progress, running, done, unanswered, growth, remarks, edited } = json;
    return Object.assign(status, { progress, running, done, unanswered, growth, remarks, edited });
};
Status.LOADING = StockStatus.LOADING;

// The stock router fetches all successors of every step of a link. Park it, and use `route`.
Step.PRE_INIT.fetchNextSteps = () => new Promise(() => {});

const NO_ANSWER = " ⚠ no answer";
const warning = (names) => (names.length ? ` ⚠ violates ${names.join(", ")}` : "");

/// Stateright's steps for a path, from the server's description of it.
function chain(descriptions) {
    const steps = [];
    for (const { label, actionIndex, outcome, verdict, violations, failure, loopAfter } of descriptions) {
        const [prevStep, number] = [steps.at(-1), steps.length];
        const names = violations.map((violation) => violation.name);
        const action = label + (Number.isInteger(loopAfter) ? " ↻" : "") + (failure ? NO_ANSWER : warning(names));
        const step = new Step({ action, actionIndex, outcome, prevStep, properties: [], state: "" });
        step.path = `${prevStep?.path ?? ""}/${actionIndex}`;
        step.pathSteps = () => steps.slice(0, number + 1);
        steps.push(Object.assign(step, { number, sentence: label, verdict, violations, failure, loopAfter }));
    }
    return steps;
}

/// How many steps before the end of the path the address points.
function offset() {
    const query = new URLSearchParams(location.hash.split("?")[1]);
    return Math.max(0, parseInt(query.get("offset")) || 0);
}

let routes = 0;

/// Shows the step that the address names. A later call overtakes an earlier one.
async function route() {
    const mine = ++routes;
    const [hash, isOvertaken] = [location.hash, () => routes !== mine];
    app.isLoading(true);
    const start = await ask("/.start");
    if (isOvertaken()) {
        return;
    }
    // A new `vcube explore` on the same port changes only the hash of a tab that is still open.
    if (start.server !== (app.server ??= start.server) || start.version !== (app.version ??= start.version)) {
        return location.reload();
    }
    app.isTheirs(start.handler !== null);
    app.canReload(start.reloads);
    app.savedPath(`/${start.path}`);
    app.savedNote(start.note);
    const path = hash.split("?")[0].replace(/^#\/steps/, "").replace(/\/+$/, "");
    if (["", "#", "#/"].includes(path)) {
        return location.replace(`#/steps${app.savedPath()}`);
    }
    app.problem("");
    if (path !== app.farthestStep().path || app.farthestStep().version !== start.version) {
        const parts = path.split("/").slice(1).map((part) => `/${encodeURIComponent(part)}`);
        const { steps, error } = await ask(`/.path${parts.join("") || "/-"}`);
        if (isOvertaken()) {
            return;
        }
        if (error) {
            app.problem(`This link does not fit the instance: ${error}. Only the steps before that are shown.`);
        }
        app.farthestStep(Object.assign(chain(steps).at(-1), { version: start.version }));
        await refreshStatus();
        if (isOvertaken()) {
            return;
        }
    }
    const steps = app.farthestStep().pathSteps();
    await select(steps[Math.max(0, steps.length - 1 - offset())], isOvertaken);
}

/// Scrolls the path, and never the page, until the selected step is in sight.
function revealStep() {
    const [list, item] = [pick("#path"), pick(".is-selected-state")];
    const [outer, inner] = [list, item].map((element) => element.getBoundingClientRect());
    if (inner.top < outer.top || inner.bottom > outer.bottom) {
        list.scrollTop += inner.top - outer.top - outer.height / 2;
    }
}

async function select(step, isOvertaken) {
    app.selectedStep(step);
    revealStep();
    // A user's packets get their labels from the whole path.
    const last = app.isTheirs() ? app.farthestStep() : step;
    const address = `${last.path}?offset=${last.number - step.number}`;
    const [scene, next] = await Promise.all([ask(`/.pictures${address}`), ask(`/.states${address}&pictures=no`)]);
    if (isOvertaken()) {
        return;
    }
    const isOld = (name) => step.violations.some((violation) => violation.name === name);
    const mark = (names) => (names.length && names.every(isOld) ? " ⚠" : warning(names));
    const choice = ({ label, remark, failure, violates, actionIndex }) => ({
        text: `${label} ${remark}`.trim() + (failure ? NO_ANSWER : mark(violates)),
        path: `${step.path}/${actionIndex}`,
    });
    app.scene({ path: step.path, choices: next.map(choice) });
    app.isLoading(false);
    const isViolation = step.violations.length > 0 && !step.failure;
    viewers.processes.show(scene.processes, scene.focus.processes, isViolation);
    viewers.sequence.show(scene.sequence, scene.focus.sequence, isViolation, scene.words, scene.headings);
    inspector.show(scene);
    // The lists around it may have grown meanwhile.
    revealStep();
    pick("#stderr")?.scrollTo(0, pick("#stderr").scrollHeight);
}

let [poll, lastStatus] = [undefined, ""];
async function refreshStatus() {
    const status = await ask("/.status");
    // Another tab has reloaded the handler, so what this one shows is out of date.
    if (status.version > app.version && !app.isReloading) {
        return location.reload();
    }
    // Drawing the same links anew could swallow a click on one.
    if (lastStatus !== JSON.stringify(status)) {
        lastStatus = JSON.stringify(status);
        app.status(new Status(status));
    }
    clearTimeout(poll);
    if (status.running || app.canReload()) {
        poll = setTimeout(() => report(refreshStatus()), status.running ? POLL_MS : WATCH_MS);
    }
}

/// Starts the user's program again, and takes the same steps on it.
async function reload() {
    if (app.isReloading) {
        return;
    }
    app.isReloading = true;
    app.isLoading(true);
    ++routes;
    try {
        const { path, account, version } = await ask(`/.reload${app.farthestStep().path}`, { method: "POST" });
        const isSamePath = `/${path}` === app.farthestStep().path;
        history.replaceState(null, "", isSamePath ? location.hash : `#/steps/${path}`);
        app.version = version;
        app.account(account);
    } finally {
        app.isReloading = false;
        await route();
    }
}

function report(promise) {
    promise.catch((error) => app.problem(error.message));
}

rearrange();
const viewers = { processes: new Viewer(pick("#processes")), sequence: new Viewer(pick("#sequence")) };
const inspector = new Inspector(pick("#table"));
window.app = Object.assign(new App(), {
    isLoading: ko.observable(true),
    isTheirs: ko.observable(false),
    canReload: ko.observable(false),
    account: ko.observable(""),
    edited: () => app.status().edited?.join(", ") ?? "",
    isInLoop({ number }) {
        const selected = app.selectedStep();
        return number > (selected.loopAfter ?? Infinity) && number <= selected.number;
    },
    reload: () => report(reload()),
    // A search starts the program again, and so would hear two versions.
    search: () => report((app.edited() ? reload() : Promise.resolve()).then(() => app.command("/.runtocompletion"))),
    whyNoChoices: ko.pureComputed(() => {
        if (app.isLoading()) {
            return app.problem() ? "Not loaded." : "Loading…";
        }
        return app.selectedStep().failure ? "None: this step has no answer." : "None: nothing more can happen.";
    }),
    problem: ko.observable(""),
    scene: ko.observable({}),
    savedPath: ko.observable("/0"),
    savedNote: ko.observable(""),
    note: () => (app.farthestStep().path === app.savedPath() ? app.savedNote() : ""),
    // Two states can have the same table, and no run passes through a state twice.
    isSameStateAsSelected: () => false,
    command: (address) => report(ask(address, { method: "POST" }).then(refreshStatus)),
    // It counts from the address, which is ahead of the page while a step loads.
    move(by) {
        const last = app.farthestStep();
        if (location.hash.split("?")[0] === `#/steps${last.path}` || app.problem()) {
            location.hash = last.computeUriWithOffset(Math.min(last.number, Math.max(0, offset() - by)));
        }
    },
    onKeyDown(_, { key, altKey, ctrlKey, metaKey }) {
        if (key === "Escape") {
            enlarge(null);
        }
        const by = !(altKey || ctrlKey || metaKey) && KEYS[key];
        return by ? app.move(by) : true;
    },
});
ko.applyBindings(app);
window.onhashchange = () => {
    app.account("");
    report(route());
};
window.onhashchange();
