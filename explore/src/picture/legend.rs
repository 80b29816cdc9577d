//! The keys of the pictures. Each lists only what its picture shows.

use itertools::Itertools;
use vcube_model::{Incarnation, Protocol, Status};

use super::canvas::{Canvas, Curve, Font, Point, at};
use super::detector::belief;
use super::equipment::{clock, die, disk};
use super::losses::Mark;
use super::sequence::lap;
use super::sessions::{broken, opened};
use super::symbols::{
    Arrow, DOUBTFUL, Event, IN_FLIGHT, Tag, fork, loose_end, other_end, pointer, suspicion,
};
use crate::run::Run;

const CENTRE: Point = at(11.0, 11.0);
const GAP: Point = at(14.0, 3.0);
/// A column is no taller than its picture, or else than this, which fits a pane on a small screen.
const COLUMN_HEIGHT: f64 = 275.0;
const ROW_HEIGHT: f64 = 25.0;

pub struct Legend<'a> {
    picture: &'a Canvas,
    entries: Vec<Canvas>,
}

impl<'a> Legend<'a> {
    fn of(picture: &'a Canvas) -> Self {
        let entries = Vec::new();
        Self { picture, entries }
    }

    /// Adds an entry if the picture has `sign`, which is a class of shape or a note.
    fn add(&mut self, sign: &str, meaning: &str, sample: impl FnOnce(&mut Canvas)) {
        if self.picture.has(sign) {
            let mut entry = Canvas::default();
            sample(&mut entry);
            entry.text(
                at(entry.width() + 5.0, CENTRE.y),
                meaning,
                Font(11.0, "aside"),
            );
            self.entries.push(entry);
        }
    }

    fn event(&mut self, sign: &str, meaning: &str, event: Event) {
        self.add(sign, meaning, |canvas| event.draw(canvas, CENTRE, ""));
    }

    fn arrow(&mut self, meaning: &str, arrow: Arrow) {
        self.add(arrow.class(), meaning, |canvas| {
            arrow.draw(canvas, stroke(32.0))
        });
    }

    fn in_flight(&mut self, sign: &str, arrow: Arrow, tag: Tag) {
        self.add(sign, "in flight", |canvas| {
            arrow.draw(canvas, stroke(72.0));
            tag.draw(canvas, at(30.0, CENTRE.y));
        });
    }

    fn faults(&mut self, requests: &str) {
        self.add("broken", "broken session", |canvas| {
            broken(canvas, stroke(32.0))
        });
        self.arrow(requests, Arrow::Request);
        self.arrow("DATA", Arrow::Data);
        for mark in Mark::ALL {
            self.add(mark.meaning(), mark.meaning(), |canvas| {
                mark.draw(canvas, Arrow::Tree, stroke(32.0));
            });
        }
    }

    pub fn in_rows(self, width: f64) -> Canvas {
        Canvas::flow(self.entries, width, GAP)
    }

    pub fn in_columns(self) -> Canvas {
        let most = (self.picture.height().max(COLUMN_HEIGHT) / ROW_HEIGHT) as usize;
        let count = self.entries.len().max(1);
        let columns = self
            .entries
            .into_iter()
            .chunks(count.div_ceil(count.div_ceil(most)));
        let columns = columns
            .into_iter()
            .map(|column| Canvas::flow(column, 0.0, GAP));
        Canvas::flow(columns, f64::INFINITY, GAP)
    }
}

fn stroke(length: f64) -> Curve {
    Curve::straight(at(0.0, CENTRE.y), at(length, CENTRE.y))
}

pub fn for_processes<'a>(run: &Run, picture: &'a Canvas) -> Legend<'a> {
    let instance = run.model().instance();
    let mut legend = Legend::of(picture);
    legend.event("up", "up", Event::Handles);
    let delivered =
        (instance.handler.as_ref()).map_or("delivered", |_| "delivered every broadcast");
    legend.event("delivered", delivered, Event::Delivers);
    legend.event("crashed", "crashed", Event::Crashes);
    legend.add("news", "so many suspect it", |canvas| {
        suspicion(canvas, at(14.0, CENTRE.y), 2, false);
    });
    legend.add("wrong", "so many wrongly suspect it", |canvas| {
        suspicion(canvas, at(14.0, CENTRE.y), 2, true);
    });
    legend.add("clock", "armed timers", |canvas| clock(canvas, CENTRE, ""));
    legend.add("disk", "has a disk", |canvas| disk(canvas, CENTRE));
    legend.add("pointer", "took the last step", |canvas| {
        pointer(canvas, CENTRE)
    });
    if instance.protocol == Protocol::Detector {
        detector(&mut legend, instance.recoveries > 0);
        return legend;
    }
    legend.add("void", "vacant", |canvas| {
        canvas.circle(CENTRE, 9.0, "void")
    });
    legend.add("joining", "joining", |canvas| {
        canvas.circle(CENTRE, 6.0, "up");
        canvas.circle(CENTRE, 10.0, "joining");
    });
    let (packet, first, doubt) = match instance.handler {
        Some(_) => ("packet", "brought a delivery", "need not arrive"),
        None => ("TREE", "TREE arrived first", "sender crashed: may be lost"),
    };
    legend.arrow(first, Arrow::Tree);
    legend.arrow("later copy", Arrow::Repeat);
    legend.arrow("not arrived", Arrow::Unarrived);
    legend.in_flight(IN_FLIGHT, Arrow::Unarrived, Tag::Tree(packet.into()));
    legend.add(DOUBTFUL, doubt, |canvas| {
        let tag = Tag::Tree(format!("({packet})"));
        tag.draw(canvas, at(tag.size().x / 2.0, CENTRE.y));
    });
    legend.in_flight(Arrow::Ack.class(), Arrow::Ack, Tag::Ack("ACK".into()));
    legend.add("awaited", "sender awaits an ACK", |canvas| {
        canvas.curve(stroke(28.0), "awaited");
        Arrow::Tree.draw(canvas, stroke(32.0));
    });
    legend.faults("FETCH, REFUSAL");
    legend
}

fn detector(legend: &mut Legend, restarts: bool) {
    legend.add("test", "test each other", |canvas| {
        canvas.curve(stroke(32.0), "test")
    });
    legend.arrow("tests one way", Arrow::Tree);
    let mut cell = |meaning, status, is_wrong| {
        legend.add("cell", meaning, |canvas| {
            canvas.rectangle(CENTRE, at(20.0, 20.0), 0.0, "cell");
            belief(canvas, CENTRE, status, is_wrong);
        });
    };
    cell("believed up", Status::up(Incarnation(0)), false);
    cell("believed crashed", Status::down(Incarnation(0)), false);
    if restarts {
        cell("believed restarted", Status::up(Incarnation(1)), false);
    }
    cell("differs from the truth", Status::up(Incarnation(0)), true);
}

pub fn for_sequence<'a>(run: &Run, picture: &'a Canvas) -> Legend<'a> {
    let mut legend = Legend::of(picture);
    legend.event("crashed", "crashes", Event::Crashes);
    legend.event("news", "learns", Event::Learns);
    legend.add("restart", "restarts", |canvas| {
        Event::Restarts.draw(canvas, at(14.0, CENTRE.y), "i#1")
    });
    legend.add("join", "is added", |canvas| {
        Event::Joins.draw(canvas, at(14.0, CENTRE.y), "i#1")
    });
    legend.event("reboot", "reboots", Event::Reboots);
    legend.add("joining", "joining", |canvas| {
        canvas.line(at(4.0, 1.0), at(4.0, 21.0), "joining")
    });
    legend.event("delivered", "delivers", Event::Delivers);
    legend.event("wrong", "wrongly suspects", Event::IsMisled);
    legend.event("timer", "a timer fires", Event::Fires);
    legend.add("armed", "a timer is armed", |canvas| {
        canvas.line(at(4.0, 1.0), at(4.0, 21.0), "armed");
        canvas.reach(at(9.0, 0.0));
    });
    legend.add("die", "chooses", |canvas| die(canvas, CENTRE, "1"));
    let is_ours = run.model().instance().handler.is_none();
    if !is_ours {
        legend.add("disk", "writes to disk", |canvas| disk(canvas, CENTRE));
    }
    legend.add("fork", "duplicated", |canvas| fork(canvas, CENTRE));
    legend.add("loop", "can repeat for ever", |canvas| {
        lap(canvas, 4.0, 4.0, 21.0)
    });
    legend.event("unanswered", "has no answer", Event::Fails);
    legend.arrow(if is_ours { "TREE" } else { "packet" }, Arrow::Tree);
    legend.arrow("ACK", Arrow::Ack);
    legend.add(IN_FLIGHT, "in flight", |canvas| {
        loose_end(canvas, Arrow::Tree, stroke(32.0))
    });
    legend.add("other end", "where a long arrow goes on", |canvas| {
        other_end(canvas, at(16.0, CENTRE.y), 9);
    });
    legend.add("opened", "new session", |canvas| {
        opened(canvas, stroke(32.0))
    });
    legend.faults("HAVE, FETCH, REFUSAL, DISMISS");
    legend
}
