// The pane that says what a step did and how the state stands. A user's values are trees that fold.
// Everything in it is inserted as text.
/* exported Inspector */
"use strict";

/// A value up to this length is shown whole on its line.
const SHORT_CHARS = 44;
/// A longer string is folded.
const LONG_CHARS = 200;
/// A value with more parts first shows only so many, or only those that changed.
const PAGE_PARTS = 30;

function element(tag, className, ...children) {
    const made = Object.assign(document.createElement(tag), className && { className });
    made.append(...children);
    return made;
}

/// Parses canonical JSON into objects and arrays whose keys and leaves are their own text. So wide
/// numbers keep their digits, and keys keep their order.
function parse(json) {
    return JSON.parse(json.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|[^"{}[\],:]+/g, (token) => JSON.stringify(token)));
}

/// The text of `value`, or nothing if it is longer than `room`.
function spell(value, room) {
    if (typeof value === "string") {
        return value.length <= room ? value : undefined;
    }
    const [isList, parts] = [Array.isArray(value), []];
    for (const key in value) {
        const name = isList ? "" : `${key}:`;
        const part = room > 0 && spell(value[key], room - name.length - 2);
        if (!part) {
            return undefined;
        }
        parts.push(name + part);
        room -= name.length + part.length + 1;
    }
    return isList ? `[${parts}]` : `{${parts}}`;
}

const bare = (key) => key.replace(/^"([\w-]+)"$/, "$1");

/// What stands for `value` while it is folded.
function preview(value) {
    if (typeof value === "string") {
        return `${value.slice(0, SHORT_CHARS)}…`;
    }
    const count = Object.keys(value).length;
    const [noun, plural] = [Array.isArray(value) ? "item" : "field", count === 1 ? "" : "s"];
    return spell(value, SHORT_CHARS) ?? `${count} ${noun}${plural}`;
}

class Inspector {
    constructor(root) {
        this.root = root;
        /// What the user has folded or unfolded, by address. It lasts from step to step.
        this.chosen = new Map();
    }

    show({ table, inFlight, states, step, culprit }) {
        const changed = (name) => step?.changed.find((it) => it.name === name)?.first.map((it) => it.keys) ?? [];
        const state = ({ name, json }) => this.tree(name, parse(json), name, changed(name));
        const packet = ({ name, json }) => this.packet(name, json);
        const section = (id, heading, items) =>
            (items.length ? [Object.assign(element("section", "", element("h3", "", heading), ...items), { id })] : []);
        const done = step ? [...step.changed.flatMap(this.changes), ...step.packets.map(packet)] : [];
        this.root.replaceChildren(
            ...section("changes", "This step", done),
            this.table(table),
            ...section("states", "States", states.map(state)),
            ...section("in-flight", "In flight", inFlight.map(packet)),
        );
        const row = !step && culprit !== null && this.root.querySelector("table").rows[culprit + 1];
        const top = row ? row.getBoundingClientRect().top - this.root.firstChild.getBoundingClientRect().top : 0;
        this.root.scrollTop = top < this.root.clientHeight - 40 ? 0 : top - this.root.clientHeight / 3;
    }

    table(rows) {
        const row = (cells, index) =>
            element("tr", "", ...cells.map((lines) => element(index ? "td" : "th", "", lines.join("\n"))));
        return element("table", "", ...rows.map(row));
    }

    changes({ heading, first, count }) {
        const line = ({ path, verb, old, new: now }) => {
            const values = [old && element("del", "", old), old && now && " → ", now && element("ins", "", now)];
            return [element("b", "", path), verb, ...values.filter(Boolean)];
        };
        const leftOut = count - first.length;
        const lines = [heading && [heading], ...first.map(line), leftOut && [`and ${leftOut} more`]];
        return lines.filter(Boolean).map((parts) => element("div", "leaf", ...parts));
    }

    packet(name, json) {
        if (json === null || name.includes(json)) {
            return element("div", "leaf", name);
        }
        return this.fold([name], parse(json), name, []);
    }

    /// `changed` has the paths, from `value` down, of what the step changed.
    tree(name, value, address, changed) {
        const isChanged = changed.some((keys) => !keys.length);
        const label = element("b", isChanged ? "changed" : "", name);
        const below = changed.filter((keys) => keys.length);
        const whole = !below.length && spell(value, typeof value === "string" ? LONG_CHARS : SHORT_CHARS / 2);
        if (whole) {
            return element("div", "leaf", label, ": ", whole);
        }
        return this.fold([label, element("span", "preview", `: ${preview(value)}`)], value, address, below);
    }

    /// Its parts are made only once it is open, as a value may have very many.
    fold(heading, value, address, changed) {
        const summary = element("summary", "", ...heading);
        const details = element("details", "", summary);
        const fill = () => {
            if (details.children.length === 1) {
                const isText = typeof value === "string";
                details.append(isText ? element("div", "leaf", value) : this.parts(value, address, changed));
            }
        };
        summary.onclick = () => {
            this.chosen.set(address, !details.open);
            fill();
        };
        details.open = changed.length > 0 || (this.chosen.get(address) ?? false);
        if (details.open) {
            fill();
        }
        return details;
    }

    parts(value, address, changed) {
        const [keys, list, more] = [Object.keys(value), element("div", ""), element("button", "")];
        const changedKeys = new Set(changed.map((path) => path[0]));
        const part = (key) => {
            const below = changed.filter((path) => path[0] === key).map((path) => path.slice(1));
            return this.tree(Array.isArray(value) ? `[${key}]` : bare(key), value[key], `${address}/${key}`, below);
        };
        const showFirst = (count) => {
            const shown = keys.filter((key, place) => place < count || changedKeys.has(key));
            more.textContent = `Show more of the other ${keys.length - shown.length}`;
            more.onclick = () => showFirst(Math.max(PAGE_PARTS, 4 * count));
            list.replaceChildren(...shown.map(part), ...(shown.length < keys.length ? [more] : []));
        };
        showFirst(keys.length > PAGE_PARTS && changed.length ? 0 : PAGE_PARTS);
        return list;
    }
}
