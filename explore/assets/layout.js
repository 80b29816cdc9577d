// Turns the markup of Stateright's page into ours, and shares the room among its panes.
/* exported rearrange */
"use strict";

const pick = (selector) => document.querySelector(selector);

function rearrange() {
    pick(".header h1").insertAdjacentHTML("afterend", '<span class="instance" data-bind="text: status().model"></span>');
    const [model, , unique, depth, progress] = document.querySelectorAll('[data-bind="with: status"] li');
    [model, unique, depth].forEach((item) => item.remove());
    progress.lastElementChild.dataset.bind = "text: progress";
    progress.lastElementChild.id = "progress";
    progress.insertAdjacentHTML("afterend", `
        <li data-bind="visible: $data.unanswered">⚠ <a id="unanswered"
            data-bind="attr: {href: '#/steps/' + $data.unanswered}">A run that ends with no answer</a></li>
        <li data-bind="visible: $data.growth">⚠ <a id="growth"
            data-bind="attr: {href: '#/steps/' + $data.growth}">A run that shows the growth</a></li>
        <li id="remarks" data-bind="text: ($data.remarks || []).join(' ')"></li>`);
    pick("nav button").outerHTML = `
        <button id="run" data-bind="click: search,
            disable: status().running || status().done && !edited()">Run to completion</button>
        <button id="stop" data-bind="click: () => command('/.stop'), visible: status().running">Stop</button>`;

    const global = pick("nav h3");
    global.previousElementSibling.innerHTML = "<h2>Properties, over all runs</h2>";
    global.nextElementSibling.id = "properties";
    global.remove();
    Object.assign(pick(".path-list"), { id: "path", start: 0 });
    pick("#path li").dataset.bind = "css: {looping: $root.isInLoop($data)}";
    pick(".path-list + h2 + ul").outerHTML = `
        <ul id="next" data-bind="foreach: isLoading() ? [] : scene().choices, css: {loading: isLoading},
            attr: {'data-empty': whyNoChoices}">
            <li><a data-bind="text: text, attr: {href: '#/steps' + path}"></a></li>
        </ul>`;

    pick(".main-flex-right").innerHTML = `
        <p id="problem" role="alert" data-bind="text: problem, visible: problem"></p>
        <p id="edited" role="alert" data-bind="visible: edited()">
            <b data-bind="text: edited() + ' has changed.'"></b> Until you reload, either version may answer a step.
            <button data-bind="click: reload">Reload and retry these steps</button></p>
        <p id="reloaded" role="status" data-bind="text: account, visible: account() && !edited()"></p>
        <!-- ko if: selectedStep().verdict -->
        <div id="controls">
            <button id="back" title="Up arrow, or k"
                data-bind="click: () => move(-1), enable: selectedStep().number > 0">◀ Back</button>
            <button id="forward" title="Down arrow, or j"
                data-bind="click: () => move(1), enable: selectedStep() !== farthestStep()">Forward ▶</button>
            <span id="step" data-bind="with: selectedStep">
                <b data-bind="text: 'Step ' + number + ' of ' + $root.farthestStep().number + ': ' + sentence"></b>
                <span data-bind="text: outcome && '→ ' + outcome"></span>
            </span>
            <button id="reload" title="Start the program again, and retry these steps"
                data-bind="click: reload, visible: canReload">Reload handler</button>
            <a id="saved" data-bind="attr: {href: '#/steps' + savedPath()},
                visible: savedPath() !== '/0' && savedPath() !== farthestStep().path">Saved trace</a>
            <a id="download" download="trace.json" data-bind="attr: {href: '/.trace' + selectedStep().path}">Download trace</a>
            <a download="trace.svg" data-bind="attr: {href: '/.diagram' + selectedStep().path}">SVG</a>
        </div>
        <div id="verdict" role="status" data-bind="css: {violated: selectedStep().violations.length,
            unanswered: selectedStep().failure}">
            <h2 data-bind="text: selectedStep().verdict"></h2>
            <!-- ko with: selectedStep().failure -->
            <p>It <span data-bind="text: cause"></span>. Below is the state before this step.</p>
            <dl>
                <dt>Request</dt><dd><pre id="request" data-bind="text: request"></pre></dd>
                <!-- ko if: $data.stderr -->
                <dt>End of stderr</dt><dd><pre id="stderr" data-bind="text: stderr"></pre></dd>
                <!-- /ko -->
            </dl>
            <!-- /ko -->
            <!-- ko foreach: selectedStep().failure ? [] : selectedStep().violations -->
            <p><b data-bind="text: name"></b> claims: <span data-bind="text: claim"></span>.
                Here, <b data-bind="text: reason"></b>.</p>
            <!-- /ko -->
            <p id="note" data-bind="text: note(), visible: note()"></p>
        </div>
        <!-- /ko -->
        <div id="scene" data-bind="attr: {'data-path': scene().path}, css: {loading: isLoading, theirs: isTheirs}">
            ${pane("processes", "Processes")}
            ${pane("state", "State", '<div id="table" tabindex="0"></div>')}
            ${pane("sequence", "Sequence diagram")}
            <p id="loading" role="status" data-bind="visible: isLoading() && !problem()">Loading the step…</p>
        </div>`;
    for (const button of document.querySelectorAll(".enlarge")) {
        button.onclick = () => enlarge(button.closest(".pane:not(.enlarged)"));
    }
}

const pane = (id, title, content = "") => `
    <div class="pane" id="${id}">
        <div class="bar"><b>${title}</b><button class="enlarge">Enlarge</button></div>${content}
    </div>`;

/// Gives the whole scene to one pane, or with none shares it again.
function enlarge(chosen) {
    for (const pane of document.querySelectorAll(".pane")) {
        pane.classList.toggle("enlarged", pane === chosen);
        pane.querySelector(".enlarge").textContent = pane === chosen ? "Restore (Esc)" : "Enlarge";
    }
}
