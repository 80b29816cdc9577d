// A picture that can be zoomed, fitted and dragged, and that opens on the part that matters.
"use strict";

const ZOOM_STEP = 1.3;
const MAX_SCALE = 4;
/// A picture shrinks by itself only while it stays legible, and scrolls after that.
const LEGIBLE_SCALE = 0.75;
const PADDING = 12;

class Viewer {
    /// `pane` has a bar, for the buttons.
    constructor(pane) {
        pane.insertAdjacentHTML(
            "beforeend", '<div class="port" tabindex="0"><div class="top"></div><div class="sheet"></div></div>');
        pane.querySelector(".enlarge").insertAdjacentHTML("beforebegin", `
                <button title="Zoom out, or Ctrl and the wheel" aria-label="Zoom out">−</button>
                <button title="Zoom in, or Ctrl and the wheel" aria-label="Zoom in">+</button>
                <button title="Fit the picture to the pane">Fit</button>
                <button title="Go back to the first view">This step</button>`);
        this.port = pane.querySelector(".port");
        this.top = pane.querySelector(".top");
        this.sheet = pane.querySelector(".sheet");
        const [out, into, fit, home] = pane.querySelectorAll("button");
        this.homeButton = home;
        out.onclick = () => this.zoom(1 / ZOOM_STEP);
        into.onclick = () => this.zoom(ZOOM_STEP);
        fit.onclick = () => this.zoom(this.fittingAll() / this.scale);
        home.onclick = () => {
            this.chosenScale = undefined;
            this.home();
        };
        this.port.addEventListener("wheel", (event) => this.onWheel(event), { passive: false });
        this.port.onpointermove = ({ buttons, pointerType, movementX, movementY }) => {
            if (buttons === 1 && pointerType === "mouse") {
                this.port.scrollBy(-movementX, -movementY);
            }
        };
        new ResizeObserver(() => this.home()).observe(pane);
    }

    /// `focus` is a box in the picture. `margin` and `top` are copies of its right and upper edges,
    /// which stay in sight.
    show(picture, focus, isViolation, margin = "", top = "") {
        this.top.innerHTML = top;
        this.sheet.innerHTML = picture + margin;
        [this.picture, this.margin] = this.sheet.children;
        [this.width, this.height] = ["width", "height"].map((side) => +this.picture.getAttribute(side));
        this.focus = focus ?? [0, 0, 0, 0];
        this.isViolation = isViolation;
        this.homeButton.textContent = isViolation ? "Violation" : "This step";
        this.home();
    }

    /// The largest scale, up to life size, at which so much fits in the port.
    fitting(width, height) {
        return Math.min(1, this.port.clientWidth / width, this.port.clientHeight / height);
    }

    /// A picture with a margin is a list of rows, which no scale could show all at once and legibly.
    fittingAll() {
        return this.fitting(this.width, this.margin ? 1 : this.height);
    }

    /// Brings the focus into sight, at the user's scale if they chose one.
    home() {
        if (!this.picture || !this.port.clientWidth) {
            return;
        }
        const [left, top, width, height] = this.focus;
        // The scroll bars take some of the port.
        this.resize(1);
        const forFocus = this.fitting(width + 2 * PADDING, height + 2 * PADDING);
        const legible = Math.max(this.fittingAll(), LEGIBLE_SCALE);
        const forViolation = this.margin ? legible : Math.min(forFocus, legible);
        this.resize(this.chosenScale ?? (this.isViolation ? forViolation : legible));
        const covered = this.isMarginShown ? this.margin.getBoundingClientRect().width : 0;
        this.port.scrollTo(
            (left + width / 2) * this.scale - (this.port.clientWidth - covered) / 2,
            (top + height / 2) * this.scale - this.port.clientHeight / 2,
        );
    }

    resize(scale) {
        this.scale = scale;
        const [width, height] = [this.width * scale, this.height * scale];
        Object.assign(this.picture.style, { width: `${width}px`, height: `${height}px` });
        for (const top of this.top.children) {
            const [across, down] = ["width", "height"].map((side) => `${top.getAttribute(side) * scale}px`);
            Object.assign(top.style, { width: across, height: down });
        }
        if (this.margin) {
            const own = this.margin.getAttribute("width") * scale;
            this.isMarginShown = width > this.port.clientWidth + 1 && own < this.port.clientWidth * 0.7;
            const display = this.isMarginShown ? "" : "none";
            Object.assign(this.margin.style, { display, width: `${own}px`, marginLeft: `${-own}px` });
        }
    }

    /// Keeps the point at `x`, `y` of the port where it is.
    zoom(factor, x = this.port.clientWidth / 2, y = this.port.clientHeight / 2) {
        if (!this.picture) {
            return;
        }
        const { scrollLeft, scrollTop } = this.port;
        const before = this.scale;
        const least = Math.min(before, LEGIBLE_SCALE, this.fittingAll());
        this.chosenScale = Math.min(MAX_SCALE, Math.max(least, before * factor));
        this.resize(this.chosenScale);
        const ratio = this.scale / before;
        this.port.scrollTo((scrollLeft + x) * ratio - x, (scrollTop + y) * ratio - y);
    }

    onWheel(event) {
        if (event.ctrlKey || event.metaKey) {
            event.preventDefault();
            const { left, top } = this.port.getBoundingClientRect();
            const notches = Math.max(-1, Math.min(1, -event.deltaY / 50));
            this.zoom(ZOOM_STEP ** notches, event.clientX - left, event.clientY - top);
        }
    }
}
