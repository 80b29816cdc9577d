//! An SVG surface that grows to fit what is drawn on it. All text goes through one escaping door.

use std::collections::BTreeSet;
use std::ops::{Add, Mul, Sub};

use vcube_model::user::Json;
use vcube_text::markup;

use crate::user::abridged;

const MARGIN: f64 = 12.0;
/// The most of a packet that a tooltip shows.
const TOOLTIP_CHARS: usize = 1000;

/// Every rule is scoped, since a page shows the picture inline.
const STYLE: &str = include_str!("../../assets/picture.css");

/// A position, or the way from one to another.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    pub x: f64,
    pub y: f64,
}

pub const fn at(x: f64, y: f64) -> Point {
    Point { x, y }
}

impl Point {
    pub fn length(self) -> f64 {
        (self.x * self.x + self.y * self.y).sqrt()
    }

    pub fn unit(self) -> Self {
        self * (1.0 / self.length().max(f64::EPSILON))
    }

    /// Turned by a right angle.
    pub fn normal(self) -> Self {
        at(-self.y, self.x)
    }
}

impl Add for Point {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        at(self.x + other.x, self.y + other.y)
    }
}

impl Sub for Point {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        at(self.x - other.x, self.y - other.y)
    }
}

impl Mul<f64> for Point {
    type Output = Self;
    fn mul(self, factor: f64) -> Self {
        at(self.x * factor, self.y * factor)
    }
}

impl std::fmt::Display for Point {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{},{}", rounded(self.x), rounded(self.y))
    }
}

/// Tenths of a pixel keep files small and the same on every platform. Adding zero turns -0 into 0.
fn rounded(value: f64) -> f64 {
    (value * 10.0).round() / 10.0 + 0.0
}

/// A rectangle, by its top left corner and its size.
#[derive(Clone, Copy)]
pub struct Area {
    corner: Point,
    size: Point,
}

impl Area {
    /// The area that reaches `reach` from `centre` in each direction.
    pub fn around(centre: Point, reach: Point) -> Self {
        Self {
            corner: centre - reach,
            size: reach * 2.0,
        }
    }
}

/// A quadratic Bézier curve.
#[derive(Clone, Copy)]
pub struct Curve {
    pub from: Point,
    pub via: Point,
    pub to: Point,
}

impl Curve {
    /// The curve whose middle lies `bend` to one side of the straight line.
    pub fn bent(from: Point, to: Point, bend: f64) -> Self {
        let via = (from + to) * 0.5 + (to - from).unit().normal() * (2.0 * bend);
        Self { from, via, to }
    }

    pub fn straight(from: Point, to: Point) -> Self {
        Self::bent(from, to, 0.0)
    }

    pub fn point(self, t: f64) -> Point {
        self.from * ((1.0 - t) * (1.0 - t)) + self.via * (2.0 * t * (1.0 - t)) + self.to * (t * t)
    }

    /// Its first part, as far as `point(t)`.
    pub fn up_to(self, t: f64) -> Self {
        Self {
            from: self.from,
            via: self.from + (self.via - self.from) * t,
            to: self.point(t),
        }
    }

    /// The direction in which it arrives.
    pub fn heading(self) -> Point {
        (self.to - self.via).unit()
    }

    /// About the same curve, with so much taken off each end.
    pub fn trimmed(self, start: f64, end: f64) -> Self {
        Self {
            from: self.from + (self.via - self.from).unit() * start,
            via: self.via,
            to: self.to - self.heading() * end,
        }
    }
}

/// A text's size and its classes in the style sheet.
#[derive(Clone, Copy)]
pub struct Font(pub f64, pub &'static str);

impl Font {
    pub const HEADING: Self = Self(15.0, "bold");
    pub const ALARM: Self = Self(15.0, "bold alarm");
    pub const BODY: Self = Self(13.0, "");
    pub const CAPTION: Self = Self(13.0, "bold");
    pub const ASIDE: Self = Self(12.0, "aside");

    /// A generous guess, as the viewer picks the typeface.
    pub fn width(self, text: &str) -> f64 {
        let per_em = |c: char| if c.is_ascii() { 0.56 } else { 1.0 };
        text.chars().map(per_em).sum::<f64>() * self.0
    }

    /// Breaks `text` at spaces into lines of about `width`.
    pub fn wrap(self, text: &str, width: f64) -> Vec<String> {
        let mut lines = Vec::<String>::new();
        for word in text.split_whitespace().flat_map(pieces) {
            let word = word.as_str();
            match lines.last_mut() {
                Some(line) if self.width(line) + self.width(word) < width => {
                    line.extend([" ", word]);
                }
                _ => lines.push(word.to_owned()),
            }
        }
        lines
    }
}

/// A word, or the first few lines of one that is as long as a user's JSON can be.
fn pieces(word: &str) -> Vec<String> {
    const LINE: usize = 58;
    let chars: Vec<_> = abridged(word, 4 * LINE).chars().collect();
    chars.chunks(LINE).map(String::from_iter).collect()
}

#[derive(Default)]
pub struct Canvas {
    body: String,
    /// The far corner of all that has been drawn.
    extent: Point,
    /// The classes of its shapes, and its notes, from which its key is made.
    signs: BTreeSet<&'static str>,
    /// What a viewer should have in sight. A canvas takes that of its first part to have one.
    pub focus: Option<Area>,
}

impl Canvas {
    pub fn paragraph(text: &str, font: Font, width: f64) -> Self {
        let mut canvas = Self::default();
        for line in font.wrap(text, width) {
            canvas.text(at(0.0, canvas.height() + font.0 * 0.65), &line, font);
        }
        canvas
    }

    /// Sets `parts` side by side, in rows of at most `width`.
    pub fn flow(parts: impl IntoIterator<Item = Self>, width: f64, gap: Point) -> Self {
        let (mut canvas, mut cursor) = (Self::default(), Point::default());
        for part in parts {
            if cursor.x > 0.0 && cursor.x + part.width() > width {
                cursor = at(0.0, canvas.height() + gap.y);
            }
            let advance = part.width() + gap.x;
            canvas.place(cursor, part);
            cursor.x += advance;
        }
        canvas
    }

    pub fn width(&self) -> f64 {
        self.extent.x
    }

    pub fn height(&self) -> f64 {
        self.extent.y
    }

    /// Makes room up to `corner`.
    pub fn reach(&mut self, corner: Point) {
        self.extent = at(self.extent.x.max(corner.x), self.extent.y.max(corner.y));
    }

    /// Says that it shows something which has no class of its own.
    pub fn note(&mut self, sign: &'static str) {
        self.signs.insert(sign);
    }

    pub fn has(&self, sign: &str) -> bool {
        self.signs.contains(sign)
    }

    /// Draws something that shows the whole of `packet` when it is pointed at.
    pub fn explained(&mut self, packet: Option<&Json>, draw: impl FnOnce(&mut Self)) {
        let Some(packet) = packet else {
            return draw(self);
        };
        let title = markup(&abridged(packet.as_str(), TOOLTIP_CHARS));
        self.body += &format!("<g><title>{title}</title>\n");
        draw(self);
        self.body += "</g>\n";
    }

    fn shape(&mut self, class: &'static str, corner: Point, name: &str, attributes: String) {
        self.note(class);
        self.element(corner, format!(r#"<{name} class="{class}" {attributes}/>"#));
    }

    fn element(&mut self, corner: Point, element: String) {
        self.reach(corner);
        self.body.extend([&element, "\n"]);
    }

    pub fn place(&mut self, origin: Point, part: Self) {
        let moved = |Area { corner, size }| Area {
            corner: origin + corner,
            size,
        };
        self.focus = self.focus.or(part.focus.map(moved));
        self.signs.extend(part.signs);
        let group = format!("<g transform=\"translate({origin})\">\n{}</g>", part.body);
        self.element(origin + part.extent, group);
    }

    /// Places `part` below everything else.
    pub fn append(&mut self, part: Self, gap: f64) {
        self.place(at(0.0, self.height() + gap), part);
    }

    /// Text whose middle height is at `start`, and which begins there unless its class is `mid`.
    pub fn text(&mut self, start: Point, text: &str, font @ Font(size, class): Font) {
        let share = if class.contains("mid") { 0.5 } else { 1.0 };
        let (x, y) = (rounded(start.x), rounded(start.y + size * 0.35));
        let attributes = format!(r#"class="{class}" x="{x}" y="{y}" font-size="{size}""#);
        let corner = start + at(font.width(text) * share, size * 0.7);
        self.element(
            corner,
            format!("<text {attributes}>{}</text>", markup(text)),
        );
    }

    pub fn circle(&mut self, centre: Point, r: f64, class: &'static str) {
        let (x, y) = (rounded(centre.x), rounded(centre.y));
        self.shape(
            class,
            centre + at(r, r),
            "circle",
            format!(r#"cx="{x}" cy="{y}" r="{r}""#),
        );
    }

    pub fn rectangle(&mut self, centre: Point, size: Point, radius: f64, class: &'static str) {
        let corner = centre - size * 0.5;
        let [x, y, w, h] = [corner.x, corner.y, size.x, size.y].map(rounded);
        let shape = format!(r#"x="{x}" y="{y}" width="{w}" height="{h}" rx="{radius}""#);
        self.shape(class, corner + size, "rect", shape);
    }

    pub fn polygon(&mut self, corners: &[Point], class: &'static str) {
        corners.iter().for_each(|&corner| self.reach(corner));
        let points = itertools::join(corners, " ");
        self.shape(
            class,
            corners[0],
            "polygon",
            format!(r#"points="{points}""#),
        );
    }

    pub fn line(&mut self, from: Point, to: Point, class: &'static str) {
        self.reach(from);
        self.shape(class, to, "path", format!(r#"d="M{from} L{to}""#));
    }

    pub fn curve(&mut self, curve @ Curve { from, via, to }: Curve, class: &'static str) {
        self.reach(from);
        self.reach(curve.point(0.5));
        self.shape(class, to, "path", format!(r#"d="M{from} Q{via} {to}""#));
    }

    /// Makes all that has been drawn the focus.
    pub fn focus_on_all(&mut self) {
        self.focus = Some(Area::around(self.extent * 0.5, self.extent * 0.5));
    }

    /// The focus in the finished picture: left, top, width and height.
    pub fn focus_box(&self) -> Option<[f64; 4]> {
        let Area { corner, size } = self.focus?;
        Some([corner.x + MARGIN, corner.y + MARGIN, size.x, size.y])
    }

    /// The `<svg>` element, on a white ground whatever page it is shown on.
    pub fn finish(self, title: &str) -> String {
        let [w, h] = [self.width(), self.height()].map(|side| (side + 2.0 * MARGIN).ceil());
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" class=\"vcube\" role=\"img\" \
             width=\"{w}\" height=\"{h}\" viewBox=\"0 0 {w} {h}\">\n\
             <title>{}</title>\n<style>\n{STYLE}</style>\n\
             <rect width=\"{w}\" height=\"{h}\" fill=\"#fff\"/>\n\
             <g transform=\"translate({MARGIN},{MARGIN})\">\n{}</g>\n</svg>",
            markup(title),
            self.body,
        )
    }
}
