//! The sequence diagram: a lifeline per process and a row per step.

mod packets;

use std::ops::Range;

use itertools::Itertools;
use vcube_model::{Action, Id};

use super::canvas::{Area, Canvas, Font, at};
use super::equipment::{die, disk};
use super::symbols::{EVENT, Event};
use super::{legend, sessions};
use crate::narrate::Life;
use crate::parcel::Parcel;
use crate::passage::{Passage, passages};
use crate::run::Run;
use crate::user::{Labels, abridged};

const HEADER: f64 = 24.0;
const LINE: f64 = 14.0;
const WORDS_WIDTH: f64 = 380.0;
const NUMBER_WIDTH: f64 = 40.0;
const SENTENCE: Font = Font(12.0, "");
const SUMMARY: Font = Font(11.0, "aside");
const CHANGE: Font = Font(11.0, "change");
/// The most changes, and lines of any one text, in a row. More would push the steps apart.
const MAX_CHANGES: usize = 3;
const MAX_LINES: usize = 5;
const CHANGE_CHARS: usize = 58;
const CHOICES_CHARS: usize = 5;

struct Row {
    steps: Range<usize>,
    numbers: String,
    words: Vec<(String, Font)>,
    /// The name of a lost packet needs room.
    has_loss: bool,
    top: f64,
}

impl Row {
    fn height(&self) -> f64 {
        let least = if self.has_loss { 3 } else { 2 };
        self.words.len().max(least) as f64 * LINE + 4.0
    }

    /// The height of its events.
    fn y(&self) -> f64 {
        self.top + 12.0
    }
}

struct Diagram<'a> {
    run: &'a Run,
    labels: &'a Labels,
    rows: Vec<Row>,
    lane: f64,
    canvas: Canvas,
}

pub fn draw(run: &Run, labels: &Labels) -> Canvas {
    let mut diagram = Diagram::new(run, labels, lane(run));
    diagram.words();
    diagram.lifelines();
    diagram.packets();
    diagram.events();
    if let (Some(row), Some(step)) = (diagram.rows.last(), run.steps().last()) {
        let x = step.action.actor().map_or(0.0, |actor| diagram.x(actor.id));
        diagram.canvas.focus = Some(Area::around(at(x, row.top), at(0.0, row.height())));
    }
    let mut canvas = diagram.canvas;
    let key = legend::for_sequence(run, &canvas).in_rows(canvas.width());
    canvas.append(key, 8.0);
    canvas
}

/// From one lifeline to the next.
fn lane(run: &Run) -> f64 {
    match run.model().instance().n {
        ..=5 => 56.0,
        6..=10 => 48.0,
        _ => 34.0,
    }
}

/// The lifelines' names alone, for a page to keep in sight while the rows scroll.
pub fn headings(run: &Run) -> Canvas {
    let mut canvas = Canvas::default();
    name_lifelines(&mut canvas, run, 8.0);
    canvas
}

fn name_lifelines(canvas: &mut Canvas, run: &Run, y: f64) {
    for id in run.ids() {
        let x = (f64::from(id.0) + 0.5) * lane(run);
        canvas.text(at(x, y), &id.to_string(), Font(12.0, "mid bold"));
    }
}

/// The diagram's column of words alone, for a page to keep in sight while the lifelines scroll.
pub fn words(run: &Run, labels: &Labels) -> Canvas {
    let mut diagram = Diagram::new(run, labels, 0.0);
    diagram.words();
    diagram.canvas.reach(at(0.0, diagram.bottom() + 10.0));
    diagram.canvas
}

fn rows(run: &Run, labels: &Labels) -> Vec<Row> {
    let mut rows = Vec::<Row>::new();
    for passage in passages(run, labels) {
        let Passage {
            sentence, summary, ..
        } = &passage;
        let alarm = match &*passage.violated {
            "" => String::new(),
            violated => format!("violates {violated}"),
        };
        let mut changes = run.steps()[passage.steps.start].changes(MAX_CHANGES);
        // A value that has no older one to be compared with gets one line.
        for change in changes.iter_mut().filter(|change| !change.contains(" → ")) {
            *change = abridged(change, CHANGE_CHARS);
        }
        let paragraphs = [(sentence, SENTENCE), (summary, SUMMARY)].into_iter();
        let paragraphs = paragraphs.chain(changes.iter().map(|change| (change, CHANGE)));
        let paragraphs = paragraphs.chain([(&alarm, Font(12.0, "bold alarm"))]);
        let lines = paragraphs.flat_map(|(text, font)| {
            let mut lines = font.wrap(text, WORDS_WIDTH);
            if lines.len() > MAX_LINES {
                lines.truncate(MAX_LINES);
                lines[MAX_LINES - 1] += " …";
            }
            lines.into_iter().map(move |line| (line, font))
        });
        rows.push(Row {
            steps: passage.steps.clone(),
            numbers: passage.numbers("–"),
            words: lines.collect(),
            has_loss: !run.steps()[passage.steps.start].lost.is_empty(),
            top: rows.last().map_or(HEADER, |row| row.top + row.height()),
        });
    }
    rows
}

impl<'a> Diagram<'a> {
    fn new(run: &'a Run, labels: &'a Labels, lane: f64) -> Self {
        Self {
            run,
            labels,
            rows: rows(run, labels),
            lane,
            canvas: Canvas::default(),
        }
    }

    fn x(&self, id: Id) -> f64 {
        (f64::from(id.0) + 0.5) * self.lane
    }

    fn bottom(&self) -> f64 {
        self.rows
            .last()
            .map_or(HEADER + 24.0, |row| row.top + row.height())
    }

    /// Each step's number from 0, with the height at which it is drawn.
    fn heights(&self) -> Vec<(usize, f64)> {
        let of_row = |row: &Row| row.steps.clone().zip(std::iter::repeat(row.y()));
        self.rows.iter().flat_map(of_row).collect()
    }

    fn words(&mut self) {
        let left = f64::from(self.run.model().instance().n) * self.lane + NUMBER_WIDTH + 8.0;
        let width = left + WORDS_WIDTH - 24.0;
        self.canvas.reach(at(width, 0.0));
        for (number, row) in self.rows.iter().enumerate() {
            let ground = match &self.run.steps()[row.steps.end - 1] {
                step if !step.breaches.is_empty() => Some("bad"),
                _ if number + 1 == self.rows.len() => Some("current"),
                _ => number.is_multiple_of(2).then_some("stripe"),
            };
            if let Some(class) = ground {
                let size = at(width, row.height());
                self.canvas
                    .rectangle(at(0.0, row.top) + size * 0.5, size, 0.0, class);
            }
            let place = at(left - NUMBER_WIDTH / 2.0 - 4.0, row.top + 10.0);
            self.canvas
                .text(place, &row.numbers, Font(10.0, "mid bold aside"));
            let received = Parcel::of(&self.run.steps()[row.steps.start].action);
            self.canvas
                .explained(received.as_ref().and_then(Parcel::json), |canvas| {
                    for (line, (text, font)) in (0..).zip(&row.words) {
                        canvas.text(
                            at(left, row.top + 10.0 + f64::from(line) * LINE),
                            text,
                            *font,
                        );
                    }
                });
        }
        if let Some(closed) = self.run.closed_loop()
            && let Some(first) = self
                .rows
                .iter()
                .find(|row| row.steps.contains(&closed.stem))
        {
            let (x, bottom) = (left - NUMBER_WIDTH - 4.0, self.bottom());
            lap(&mut self.canvas, x, first.top + 2.0, bottom - 2.0);
        }
    }

    /// A lifeline breaks off at a crash, and is dashed from a new life's start until the join is complete.
    fn lifelines(&mut self) {
        let (bottom, heights) = (self.bottom(), self.heights());
        for y in [8.0, bottom + 12.0] {
            name_lifelines(&mut self.canvas, self.run, y);
        }
        for id in self.run.ids() {
            let x = self.x(id);
            let own = heights
                .iter()
                .map(|&(step, y)| (y, &self.run.steps()[step]));
            let own = own.filter(|(_, step)| step.process() == Some(id));
            let armed = own.clone().map(|(y, step)| {
                let inside = step.inside.as_ref();
                Some((y, inside?.is_armed.then_some("armed")))
            });
            let lives = own.filter_map(|(y, step)| {
                let class = match step.life?.1 {
                    Life::Up => Some("life"),
                    Life::Joining => Some("joining"),
                    Life::Crashed | Life::Vacant => None,
                };
                Some((y, class))
            });
            let is_founder = id.0 < self.run.model().instance().founders();
            let lives = [(HEADER - 6.0, is_founder.then_some("life"))]
                .into_iter()
                .chain(lives);
            stretches(&mut self.canvas, x, armed.flatten(), bottom);
            stretches(&mut self.canvas, x, lives, bottom);
        }
    }

    fn events(&mut self) {
        for (number, y) in self.heights() {
            let step = &self.run.steps()[number];
            let Some(actor) = step.action.actor().filter(|_| step.process().is_some()) else {
                for id in step.news.iter().map(|news| news.learner.id).unique() {
                    let centre = at(self.x(id), y);
                    Event::Learns.draw(&mut self.canvas, centre, &id.to_string());
                }
                continue;
            };
            let event = match step.action.plain() {
                _ if step.failure.is_some() => Event::Fails,
                Action::Notice { .. } | Action::Trust(..) => Event::Learns,
                Action::Cut(..) | Action::Lose(..) => Event::Learns,
                Action::Suspect(..) => Event::IsMisled,
                Action::Timer(..) => Event::Fires,
                _ if step.life == Some((actor.id, Life::Crashed)) => Event::Crashes,
                Action::Restart(_) => Event::Restarts,
                Action::Join(_) => Event::Joins,
                Action::Reboot(_) => Event::Reboots,
                Action::Retire(..) => Event::Learns,
                _ if step.effects.delivered.is_empty() => Event::Handles,
                _ => Event::Delivers,
            };
            let label = match event {
                Event::Restarts | Event::Joins => actor.to_string(),
                _ => actor.id.to_string(),
            };
            let centre = at(self.x(actor.id), y);
            let x = |id: Id| (f64::from(id.0) + 0.5) * self.lane;
            sessions::tie(&mut self.canvas, step, centre, x);
            event.draw(&mut self.canvas, centre, &label);
            if let choices @ [_, ..] = step.action.choices() {
                let text = abridged(&choices.iter().join(","), CHOICES_CHARS);
                die(&mut self.canvas, centre + at(EVENT + 8.0, -EVENT), &text);
            }
            if step.inside.as_ref().is_some_and(|it| !it.disk.is_empty()) {
                disk(&mut self.canvas, centre - at(EVENT + 9.0, 4.0));
            }
        }
    }
}

/// Draws a line down `x`, whose class changes at the height of each of the `phases`.
fn stretches(
    canvas: &mut Canvas,
    x: f64,
    phases: impl Iterator<Item = (f64, Option<&'static str>)>,
    bottom: f64,
) {
    let changes = phases.dedup_by(|a, b| a.1 == b.1).chain([(bottom, None)]);
    for ((from, class), (to, _)) in changes.tuple_windows() {
        if let Some(class) = class {
            canvas.line(at(x, from), at(x, to), class);
        }
    }
}

/// A bracket that leads from the bottom of some rows back to their top.
pub fn lap(canvas: &mut Canvas, x: f64, top: f64, bottom: f64) {
    let corners = [
        at(x + 10.0, bottom),
        at(x, bottom),
        at(x, top),
        at(x + 6.0, top),
    ];
    for (from, to) in corners.into_iter().tuple_windows() {
        canvas.line(from, to, "loop");
    }
    let head = [at(13.0, 0.0), at(5.0, -4.0), at(5.0, 4.0)];
    canvas.polygon(&head.map(|it| at(x, top) + it), "loop-head");
}
