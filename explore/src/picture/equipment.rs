//! Small signs for what a user's handler has: timers, a disk, and choices.

use super::canvas::{Canvas, Font, Point, at};

const SMALL: Font = Font(9.0, "mid bold");
const NAMES: Font = Font(10.0, "bold halo");

/// A clock, with the names of the armed timers to its right.
pub fn clock(canvas: &mut Canvas, centre: Point, names: &str) {
    canvas.circle(centre, 6.0, "clock");
    for hand in [at(0.0, -4.0), at(3.0, 1.0)] {
        canvas.line(centre, centre + hand, "hand");
    }
    canvas.text(centre + at(9.0, 0.0), names, NAMES);
}

/// A stack of three platters.
pub fn disk(canvas: &mut Canvas, centre: Point) {
    for y in [-4.0, 0.0, 4.0] {
        canvas.rectangle(centre + at(0.0, y), at(12.0, 4.0), 2.0, "disk");
    }
}

/// A die that shows what was chosen.
pub fn die(canvas: &mut Canvas, centre: Point, text: &str) {
    canvas.rectangle(centre, at(SMALL.width(text) + 7.0, 12.0), 3.0, "die");
    canvas.text(centre, text, SMALL);
}
