//! The arrows of the sequence diagram.

use std::collections::{BTreeMap, VecDeque};

use itertools::Itertools;
use vcube_model::{Action, Id};

use super::Diagram;
use crate::parcel::{Loss, Parcel};
use crate::picture::canvas::{Canvas, Curve, Font, Point, at};
use crate::picture::losses::Mark;
use crate::picture::symbols::{Arrow, EVENT, fork, loose_end, other_end};

const BENDS: [f64; 9] = [0.0, 8.0, -8.0, 14.0, -14.0, 22.0, -22.0, 32.0, -32.0];
/// How close to an event a line may pass.
const REACH: f64 = EVENT + 6.0;
/// A longer arrow has only its ends drawn. No screen shows it whole, and many would merge.
const MAX_SPAN: f64 = 600.0;
const LOST: Font = Font(10.0, "mid bold alarm halo");

/// Where a packet starts or ends, and in which step, from 1.
#[derive(Clone, Copy)]
struct End {
    step: usize,
    point: Point,
}

/// The packets that are on their way, each with where its copies come from.
#[derive(Default)]
struct Travelling {
    /// A copy is there with the step that sent it, which a duplicate does not start from.
    copies: BTreeMap<Parcel, VecDeque<(usize, End)>>,
    /// The step in which each process last restarted.
    restarts: BTreeMap<Id, usize>,
}

impl Travelling {
    fn of(&mut self, parcel: &Parcel) -> &mut VecDeque<(usize, End)> {
        self.copies.entry(parcel.clone().into_sent()).or_default()
    }

    /// Only a restart tells copies apart. Otherwise the first that was sent is the first to go.
    fn take(&mut self, parcel: &Parcel) -> Option<(usize, End)> {
        let restarts = [parcel.from, parcel.to].map(|end| self.restarts.get(&end.id).copied());
        let restart = restarts.into_iter().flatten().max().unwrap_or_default();
        let copies = self.of(parcel);
        let place = copies
            .iter()
            .position(|it| (it.0 < restart) == parcel.is_old);
        copies.remove(place.unwrap_or_default())
    }
}

impl Diagram<'_> {
    pub(super) fn packets(&mut self) {
        let (mut travelling, mut events) = (Travelling::default(), Vec::new());
        for (number, y) in self.heights() {
            let (step, lane) = (&self.run.steps()[number], self.lane);
            let here = |id: Id| End {
                step: number + 1,
                point: at((f64::from(id.0) + 0.5) * lane, y),
            };
            if let Some(parcel) = Parcel::of(&step.action)
                && !matches!(step.action, Action::Drop(_))
                && let Some((sent, from)) = travelling.take(&parcel)
            {
                let mut end = here(parcel.to.id);
                if matches!(step.action, Action::Duplicate(_)) {
                    end.point.x = self.short_of(end, from);
                    fork(&mut self.canvas, end.point);
                    (0..2).for_each(|_| travelling.of(&parcel).push_front((sent, end)));
                }
                let line = self.journey(&parcel, from, end, &events);
                let (arrow, line) = (Arrow::of(&parcel.cargo), line.trimmed(0.0, EVENT + 1.0));
                self.canvas
                    .explained(parcel.json(), |canvas| arrow.draw(canvas, line));
            }
            for parcel in step.sent() {
                travelling
                    .of(&parcel)
                    .push_back((number + 1, here(parcel.from.id)));
            }
            for (place, loss) in step.lost.iter().enumerate() {
                let copies = travelling.of(&loss.parcel);
                let at_once = copies.pop_back_if(|it| it.0 == number + 1 && !loss.parcel.is_old);
                if let Some((_, from)) = at_once.or_else(|| travelling.take(&loss.parcel)) {
                    let mark = self.loss(loss, from, here(loss.parcel.to.id), &events);
                    if place == 0 {
                        self.name_losses(&step.lost, mark);
                    }
                }
            }
            if let Action::Restart(who) = step.action {
                travelling.restarts.insert(who.id, number + 1);
            }
            events.extend(step.process().map(|id| here(id).point));
        }
        for (parcel, copies) in travelling.copies {
            for (_, from) in copies {
                let (arrow, line) = (Arrow::of(&parcel.cargo), self.stub(&parcel, from.point));
                self.canvas
                    .explained(parcel.json(), |canvas| loose_end(canvas, arrow, line));
            }
        }
    }

    /// Halfway between the lifeline of `end` and the next, on the side of `from`.
    fn short_of(&self, end: End, from: End) -> f64 {
        end.point.x
            + if from.point.x < end.point.x {
                -0.5
            } else {
                0.5
            } * self.lane
    }

    /// The line by which a packet gets to `end`. If the way is too long, this draws its start, and
    /// gives its last stretch.
    fn journey(&mut self, parcel: &Parcel, sent: End, end: End, events: &[Point]) -> Curve {
        if end.point.y - sent.point.y <= MAX_SPAN {
            return route(sent.point, end.point, events).trimmed(EVENT, 0.0);
        }
        let stub = self.stub(parcel, sent.point);
        Arrow::of(&parcel.cargo).draw(&mut self.canvas, stub);
        other_end(&mut self.canvas, stub.to + at(0.0, 7.0), end.step);
        let side = if sent.point.x < end.point.x {
            -0.6
        } else {
            0.6
        };
        let from = end.point + at(side * self.lane.max(48.0), -8.0);
        other_end(&mut self.canvas, from - at(0.0, 7.0), sent.step);
        Curve::straight(from, end.point)
    }

    /// The line of a packet that ends in the row in which it is `sent`.
    fn stub(&self, parcel: &Parcel, sent: Point) -> Curve {
        let aside = f64::from(parcel.to.id == parcel.from.id) * self.lane * 0.7;
        let end = at(self.x(parcel.to.id) + aside, sent.y + 13.0);
        Curve::straight(sent, end).trimmed(EVENT, 0.0)
    }

    /// Draws a packet that is lost short of `end`, and gives the place of its mark.
    fn loss(&mut self, loss: &Loss, sent: End, mut end: End, events: &[Point]) -> Point {
        let Loss { parcel, cause } = loss;
        let line = if sent.step == end.step {
            self.stub(parcel, sent.point)
        } else {
            end.point = at(self.short_of(end, sent), end.point.y + 14.0);
            self.journey(parcel, sent, end, events)
        };
        let draw =
            |canvas: &mut Canvas| Mark::of(*cause).draw(canvas, Arrow::of(&parcel.cargo), line);
        self.canvas.explained(parcel.json(), draw);
        line.to
    }

    /// Names the first of a step's losses below its mark. The row's words name the others.
    fn name_losses(&mut self, lost: &[Loss], mark: Point) {
        let mut name = lost[0].parcel.cargo.name(self.labels);
        if lost.len() > 1 {
            name += &format!(" +{}", lost.len() - 1);
        }
        let (half, right) = (
            LOST.width(&name) / 2.0,
            self.x(Id(self.run.model().instance().n)),
        );
        let x = mark.x.min(right - self.lane / 2.0 - half).max(half);
        self.canvas.text(at(x, mark.y + 13.0), &name, LOST);
    }
}

/// The flattest curve that passes the fewest `events`, each of which would look like its end.
fn route(from: Point, to: Point, events: &[Point]) -> Curve {
    let between = || events.iter().rev().take_while(|event| event.y > from.y);
    let touched = |curve: &Curve| {
        let samples = ((to - from).length() / EVENT).clamp(2.0, 200.0) as u32;
        let points = (1..samples).map(|i| curve.point(f64::from(i) / f64::from(samples)));
        let points: Vec<_> = points.collect();
        let xs = || points.iter().map(|point| point.x);
        let (left, right) = (
            xs().fold(f64::MAX, f64::min) - REACH,
            xs().fold(0.0, f64::max) + REACH,
        );
        let is_touched = |&&event: &&Point| {
            let is_near = |p: &&Point| (p.y - event.y).abs() < REACH;
            let mut near = points.iter().filter(is_near);
            (left..right).contains(&event.x) && near.any(|&p| (p - event).length() < REACH)
        };
        between().filter(is_touched).count()
    };
    // A packet that a process sends to itself would be hidden by its lifeline.
    let bends = BENDS
        .into_iter()
        .filter(|bend| from.x != to.x || bend.abs() > 10.0);
    let curves = bends.map(|bend| Curve::bent(from, to, bend));
    let within_page = curves.filter(|curve| curve.via.x >= 0.0);
    let rated = within_page.map(|curve| (touched(&curve), curve));
    let best = rated
        .take_while_inclusive(|it| it.0 > 0)
        .min_by_key(|it| it.0);
    best.map_or(Curve::straight(from, to), |it| it.1)
}
