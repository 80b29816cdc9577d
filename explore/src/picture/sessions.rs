//! What healing adds to the pictures: broken sessions, and the packets of catch-up.

use std::collections::BTreeSet;

use itertools::Itertools;
use vcube_model::healing::Healer;
use vcube_model::{Action, Id, MessageId};

use super::canvas::{Canvas, Curve, Point, at};
use super::layout::Layout;
use super::symbols::{Arrow, EVENT, Tag, slashes};
use crate::parcel::{Cargo, Parcel};
use crate::run::Run;
use crate::step::Step;
use crate::user::Labels;

/// A session that is broken: a line with two strokes through it.
pub fn broken(canvas: &mut Canvas, line: Curve) {
    canvas.curve(line, "broken");
    slashes(canvas, line.point(0.5), (line.to - line.from).unit());
}

/// A session that starts: a line that ends in a dot.
pub fn opened(canvas: &mut Canvas, line: Curve) {
    canvas.curve(line, "opened");
    canvas.circle(line.to, 3.0, "opened-end");
}

/// In the sequence diagram, ties a step at `centre` to the lifeline of the peer that it concerns.
pub fn tie(canvas: &mut Canvas, step: &Step, centre: Point, x: impl Fn(Id) -> f64) {
    let towards = |peer: Id| Curve::straight(centre, at(x(peer), centre.y)).trimmed(EVENT, 0.0);
    match step.action {
        // The mark of the lost packet would run into that of the session.
        Action::Cut(_, peer) | Action::Lose(_, peer) if !step.lost.is_empty() => {
            canvas.curve(towards(peer.id), "broken");
        }
        Action::Cut(_, peer) | Action::Lose(_, peer) => broken(canvas, towards(peer.id)),
        Action::Retire(_, id) => broken(canvas, towards(id)),
        Action::Open(_, peer) => opened(canvas, towards(peer.id)),
        Action::Compare(_, peer) => {
            let line = Curve::straight(at(x(peer.id), centre.y), centre);
            Arrow::Request.draw(canvas, line.trimmed(0.0, EVENT + 1.0));
        }
        _ => {}
    }
}

/// In the picture of a tree, the sessions that some end holds broken, and the message's catch-up.
pub fn edges(run: &Run, message: MessageId, layout: &mut Layout) -> Canvas {
    let (model, state, mut canvas) = (run.model(), run.state(), Canvas::default());
    let has_lost = |&(i, j): &(Id, Id)| {
        // An id that it takes for vacant has had no session.
        let has_lost =
            |it: &Healer| it.is_lost(j) && (it.is_member(j) || it.life_of(j).is_retired());
        model.status(state, j).is_up() && model.healer(state, i).is_some_and(has_lost)
    };
    let lost = run.ids().cartesian_product(run.ids()).filter(has_lost);
    for (i, j) in BTreeSet::from_iter(lost.map(|(i, j)| (i.min(j), i.max(j)))) {
        if layout.shows(i) && layout.shows(j) {
            broken(&mut canvas, layout.route(i, j));
        }
    }
    let delivering = (run.steps().iter()).filter(|step| step.effects.delivered.contains(&message));
    let fetched = delivering.filter_map(|step| Some((step.received()?, false)));
    let in_flight = Parcel::in_flight(model, state)
        .into_iter()
        .map(|it| (it, true));
    for (
        Parcel {
            from, cargo, to, ..
        },
        is_in_flight,
    ) in fetched.chain(in_flight)
    {
        let is_wanted = matches!(cargo, Cargo::CatchUp(_)) && cargo.concerns(message) == Some(true);
        if is_wanted && layout.shows(from.id) && layout.shows(to.id) {
            let curve = layout.route(from.id, to.id);
            Arrow::of(&cargo).draw(&mut canvas, curve);
            if is_in_flight {
                let name = cargo.name(&Labels::default());
                let tag = Tag::Tree(name.split(' ').take(1).collect());
                tag.draw(&mut canvas, layout.label(curve, tag.size()));
            }
        }
    }
    canvas
}
