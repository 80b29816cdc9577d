//! The processes of a user's handler, and the packets between them.

use itertools::Itertools;
use vcube_model::Action;

use super::canvas::{Canvas, at};
use super::equipment::{clock, disk};
use super::layout::Layout;
use super::losses;
use super::symbols::{Arrow, Node, RADIUS, TAG_CHARS, Tag};
use crate::parcel::Parcel;
use crate::run::Run;
use crate::user::{Labels, abridged, timer_name};

/// The most that is shown of the names of a process's timers.
const TIMERS_CHARS: usize = 20;

pub fn draw(run: &Run, labels: &Labels) -> Canvas {
    let (model, state) = (run.model(), run.state());
    let mut layout = Layout::roomy(model.topology(), model.instance().sources[0]);
    let (mut drawing, mut started, mut carriers) =
        (equipment(run, &mut layout), Vec::new(), Vec::new());
    for step in run.steps().iter().filter(|step| step.failure.is_none()) {
        if let Action::Broadcast(message) = *step.action.plain() {
            started.push(message);
        }
        let carrier = step
            .received()
            .filter(|_| !step.effects.delivered.is_empty());
        carriers.extend(carrier.map(|parcel| (parcel.from.id, parcel.to.id)));
    }
    for (from, to) in carriers
        .into_iter()
        .unique()
        .filter(|(from, to)| from != to)
    {
        Arrow::Tree.draw(&mut drawing, layout.route(from, to));
    }
    let lost = losses::edges(run, labels, &mut layout, |_, _| true);
    let (parcels, mut tags) = (Parcel::in_flight(model, state), Vec::new());
    for channel in parcels.chunk_by(|a, b| (a.from, a.to) == (b.from, b.to)) {
        let first = &channel[0];
        let (from, to) = (first.from.id, first.to.id);
        let mut text = abridged(&first.cargo.name(labels), TAG_CHARS);
        let copies = channel
            .iter()
            .take_while(|it| it.cargo == first.cargo)
            .count();
        if copies > 1 {
            text += &format!(" ×{copies}");
        }
        if channel.len() > copies {
            text += &format!(" +{}", channel.len() - copies);
        }
        let tag = Tag::Tree(drawing.in_flight(text, first.is_doubtful(model, state)));
        let centre = if from == to {
            let below = layout.place(to) + at(0.0, RADIUS + 9.0);
            at(below.x.max(tag.size().x / 2.0), below.y)
        } else {
            let curve = layout.route(from, to);
            Arrow::Unarrived.draw(&mut drawing, curve);
            layout.label(curve, tag.size())
        };
        tags.push((tag, centre, first));
    }
    drawing.place(at(0.0, 0.0), lost);
    for (tag, centre, parcel) in tags {
        drawing.explained(parcel.json(), |canvas| tag.draw(canvas, centre));
    }
    for (who, mut node) in Node::all(run) {
        let delivered = model.delivered(state, who.id);
        node.delivered = !delivered.is_empty() && started.iter().all(|m| delivered.contains(m));
        let place = layout.place(who.id);
        node.draw(&mut drawing, place, &who.to_string());
        drawing.reach(place + at(44.0, 26.0));
    }
    drawing.focus_on_all();
    drawing
}

/// The armed timers and the disk of each process.
fn equipment(run: &Run, layout: &mut Layout) -> Canvas {
    let (model, state, mut canvas) = (run.model(), run.state(), Canvas::default());
    for id in run.ids() {
        let names = model.timers(state, id).iter().map(timer_name).join(", ");
        if !names.is_empty() {
            let centre = layout.place(id) + at(RADIUS + 9.0, 12.0);
            clock(&mut canvas, centre, &abridged(&names, TIMERS_CHARS));
            layout.reserve(centre + at(20.0, 0.0));
        }
        if model.disk(state, id).is_some() {
            disk(&mut canvas, layout.place(id) - at(RADIUS + 6.0, RADIUS));
        }
    }
    canvas
}
