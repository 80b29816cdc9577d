//! The shapes that the pictures and their keys share.

use itertools::Itertools;
use vcube_model::healing::Packet;
use vcube_model::{Body, Id, Identity, View};

use super::canvas::{Canvas, Curve, Font, Point, at};
use crate::narrate::{Life, identity};
use crate::parcel::Cargo;
use crate::run::Run;
use crate::step::Step;

/// The radius of a process.
pub const RADIUS: f64 = 16.0;
/// The way from a process to the count of those who suspect it.
pub const BADGE: Point = at(RADIUS + 6.0, -RADIUS);
/// The radius of an event on a lifeline.
pub const EVENT: f64 = 9.0;
pub const TAG: Font = Font(10.0, "mid bold");
/// The most of a packet's name that is written on its edge.
pub const TAG_CHARS: usize = 30;
/// What a picture notes for its key: a packet that has to arrive, and one that does not.
pub const IN_FLIGHT: &str = "in flight";
pub const DOUBTFUL: &str = "doubtful";

/// How one process is drawn.
#[derive(Clone, Copy, Default)]
pub struct Node {
    pub crashed: bool,
    pub vacant: bool,
    pub retired: bool,
    pub delivered: bool,
    pub joining: bool,
    /// How many live processes believe that the id is down.
    pub suspected_by: usize,
    /// Whether it runs, and some of those are users' handlers that were told otherwise.
    pub is_wronged: bool,
    pub took_last_step: bool,
}

impl Node {
    /// Every process in the last state of `run`, with nothing delivered.
    pub fn all(run: &Run) -> Vec<(Identity, Self)> {
        let (model, state) = (run.model(), run.state());
        let views: Vec<_> = run
            .ids()
            .filter_map(|id| Some((id, model.view(state, id)?)))
            .collect();
        let actor = run.steps().last().and_then(Step::process);
        let misled = run.ids().flat_map(|id| model.suspects(state, id)).counts();
        let node = |id: Id| {
            let misled = misled.get(&id).copied().unwrap_or_default();
            let (life, retired) = (Life::of(model, state, id), model.is_retired(state, id));
            // To count an id out is not to suspect it.
            let counts = |&at: &Id| model.healer(state, at).is_none_or(|it| it.is_member(id));
            let suspects = |(at, view): &&(Id, View)| counts(at) && !view.status(id).is_up();
            let node = Self {
                crashed: life == Life::Crashed,
                vacant: life == Life::Vacant,
                retired,
                delivered: false,
                joining: life == Life::Joining,
                suspected_by: views.iter().filter(suspects).count() + misled,
                is_wronged: misled > 0 && model.status(state, id).is_up(),
                took_last_step: actor == Some(id),
            };
            (identity(model, state, id), node)
        };
        run.ids().map(node).collect()
    }

    pub fn draw(self, canvas: &mut Canvas, centre: Point, label: &str) {
        let size = if label.len() > 3 { 11.0 } else { 13.0 };
        let class = if self.crashed {
            canvas.rectangle(centre, at(1.8, 1.8) * RADIUS, 0.0, "crashed");
            cross(canvas, centre, RADIUS * 0.9);
            canvas.circle(centre, 9.0, "inverse");
            "mid bold halo"
        } else if self.vacant {
            canvas.circle(centre, RADIUS, "void");
            "mid aside"
        } else if self.delivered {
            canvas.circle(centre, RADIUS, "delivered");
            "mid bold inverse"
        } else {
            canvas.circle(centre, RADIUS, "up");
            "mid bold"
        };
        canvas.text(centre, label, Font(size, class));
        if self.retired {
            canvas.text(
                centre + at(0.0, RADIUS + 8.0),
                "retired",
                Font(9.0, "mid bold alarm halo"),
            );
        }
        if self.joining {
            canvas.circle(centre, RADIUS + 4.0, "joining");
        }
        if self.suspected_by > 0 {
            suspicion(canvas, centre + BADGE, self.suspected_by, self.is_wronged);
        }
        if self.took_last_step {
            pointer(canvas, centre - at(RADIUS + 5.0, 0.0));
        }
    }
}

/// The `×` keeps the count from passing for a process.
pub fn suspicion(canvas: &mut Canvas, centre: Point, count: usize, is_wrong: bool) {
    let text = format!("?×{count}");
    canvas.rectangle(
        centre,
        at(TAG.width(&text) + 4.0, 14.0),
        7.0,
        if is_wrong { "wrong" } else { "news" },
    );
    canvas.text(centre, &text, TAG);
}

pub fn pointer(canvas: &mut Canvas, tip: Point) {
    canvas.note("pointer");
    canvas.polygon(&[tip, tip + at(-9.0, -6.0), tip + at(-9.0, 6.0)], "solid");
}

pub fn cross(canvas: &mut Canvas, centre: Point, r: f64) {
    for arm in [at(r, r), at(r, -r)] {
        canvas.line(centre - arm, centre + arm, "cross");
    }
}

/// Two strokes across a line that runs along `heading`, with a gap between them.
pub fn slashes(canvas: &mut Canvas, centre: Point, heading: Point) {
    let (arm, gap) = (heading.normal() * 7.0 + heading * 3.0, heading * 2.5);
    let corners = [arm + gap, arm - gap, (arm + gap) * -1.0, gap - arm];
    canvas.polygon(&corners.map(|corner| centre + corner), "inverse");
    for middle in [centre - gap, centre + gap] {
        canvas.line(middle - arm, middle + arm, "slash");
    }
}

/// A packet that can still arrive ends in a ring.
pub fn loose_end(canvas: &mut Canvas, arrow: Arrow, line: Curve) {
    arrow.draw(canvas, line.trimmed(0.0, 5.0));
    canvas.circle(line.to, 3.5, "up");
    canvas.note(IN_FLIGHT);
}

/// Names the step at the other end of an arrow whose middle is left out.
pub fn other_end(canvas: &mut Canvas, centre: Point, step: usize) {
    canvas.note("other end");
    canvas.text(centre, &format!("step {step}"), Font(9.0, "mid aside halo"));
}

impl Canvas {
    /// The text for the tag of a packet in flight, which is in brackets if it need not arrive.
    pub fn in_flight(&mut self, name: String, is_doubtful: bool) -> String {
        self.note(if is_doubtful { DOUBTFUL } else { IN_FLIGHT });
        if is_doubtful {
            format!("({name})")
        } else {
            name
        }
    }
}

/// Where the network makes two packets of one.
pub fn fork(canvas: &mut Canvas, centre: Point) {
    canvas.circle(centre, EVENT - 1.0, "fork");
    canvas.text(centre, "×2", Font(9.0, "mid bold"));
}

fn diamond(canvas: &mut Canvas, centre: Point, r: f64, class: &'static str) {
    let corners = [at(0.0, -r), at(r, 0.0), at(0.0, r), at(-r, 0.0)];
    canvas.polygon(&corners.map(|corner| centre + corner), class);
}

/// The kinds of arrow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arrow {
    Tree,
    /// A TREE that was not the first to bring its message.
    Repeat,
    /// A TREE that has not arrived.
    Unarrived,
    Ack,
    /// Messages that are fetched.
    Data,
    /// Any other packet of catch-up.
    Request,
}

impl Arrow {
    pub fn of(cargo: &Cargo) -> Self {
        match cargo {
            Cargo::Broadcast(Body::Ack(_)) => Self::Ack,
            Cargo::Broadcast(_) | Cargo::User(_) => Self::Tree,
            Cargo::CatchUp(packet) if matches!(**packet, Packet::Data { .. }) => Self::Data,
            Cargo::CatchUp(_) | Cargo::Have => Self::Request,
        }
    }

    /// The class of its line.
    pub fn class(self) -> &'static str {
        self.classes().0
    }

    fn classes(self) -> (&'static str, &'static str) {
        match self {
            Self::Tree => ("tree", "solid"),
            Self::Repeat => ("repeat", "repeat-head"),
            Self::Unarrived => ("unarrived", "solid"),
            Self::Ack => ("ack", "ack-head"),
            Self::Data => ("data", "delivered"),
            Self::Request => ("request", "up"),
        }
    }

    pub fn draw(self, canvas: &mut Canvas, curve: Curve) {
        let (line, head) = self.classes();
        canvas.curve(curve.trimmed(0.0, 4.0), line);
        let base = curve.to - curve.heading() * 9.0;
        let side = curve.heading().normal() * 3.8;
        canvas.polygon(&[curve.to, base + side, base - side], head);
    }
}

/// What is written on an edge.
#[derive(Clone)]
pub enum Tag {
    Tree(String),
    Ack(String),
    Alarm(String),
}

impl Tag {
    pub fn size(&self) -> Point {
        let (Self::Tree(text) | Self::Ack(text) | Self::Alarm(text)) = self;
        at(TAG.width(text) + 12.0, 15.0)
    }

    pub fn draw(&self, canvas: &mut Canvas, centre: Point) {
        let (text, radius, class) = match self {
            Self::Tree(text) => (text, 0.0, "up"),
            Self::Ack(text) => (text, 7.5, "ack-head"),
            Self::Alarm(text) => {
                return canvas.text(centre, text, Font(11.0, "mid bold alarm halo"));
            }
        };
        canvas.rectangle(centre, self.size(), radius, class);
        canvas.text(centre, text, TAG);
    }
}

/// A mark on a lifeline. It names its process, as the lifelines' headings may be far away.
#[derive(Clone, Copy)]
pub enum Event {
    Handles,
    Delivers,
    Learns,
    /// It is told of a crash that has not happened.
    IsMisled,
    /// A timer fires.
    Fires,
    Crashes,
    Restarts,
    /// A vacant id starts.
    Joins,
    Reboots,
    /// The handler has no answer.
    Fails,
}

impl Event {
    pub fn draw(self, canvas: &mut Canvas, centre: Point, label: &str) {
        let mut font = Font(10.0, "mid bold");
        match self {
            Self::Handles => canvas.circle(centre, EVENT, "up"),
            Self::Delivers => {
                canvas.circle(centre, EVENT, "delivered");
                font.1 = "mid bold inverse";
            }
            Self::Learns => diamond(canvas, centre, EVENT + 2.0, "news"),
            Self::IsMisled => diamond(canvas, centre, EVENT + 3.0, "wrong"),
            Self::Fires => {
                let half = [at(1.2, 0.0), at(0.6, 1.0), at(-0.6, 1.0)].map(|it| it * EVENT);
                let corners = [half.map(|it| centre + it), half.map(|it| centre - it)];
                canvas.polygon(corners.as_flattened(), "timer");
            }
            Self::Crashes => {
                canvas.rectangle(centre, at(2.0, 2.0) * EVENT, 0.0, "crashed");
                return cross(canvas, centre, EVENT);
            }
            Self::Fails => {
                let corners = [at(0.0, -1.4), at(1.4, 0.9), at(-1.4, 0.9)];
                canvas.polygon(&corners.map(|it| centre + it * EVENT), "unanswered");
                font.1 = "mid bold inverse";
            }
            Self::Reboots => {
                canvas.note("reboot");
                canvas.rectangle(centre, at(2.0, 2.0) * EVENT, 3.0, "disk");
                canvas.rectangle(centre, at(1.5, 1.5) * EVENT, 2.0, "disk");
            }
            Self::Restarts | Self::Joins => {
                canvas.note(if matches!(self, Self::Joins) {
                    "join"
                } else {
                    "restart"
                });
                canvas.rectangle(centre, at(font.width(label) + 10.0, 18.0), 3.0, "up")
            }
        }
        canvas.text(centre, label, font);
    }
}
