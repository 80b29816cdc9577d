//! The processes, with the tree that each message has built so far.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use vcube_model::{Action, Body, Identity, MessageId, Seq};

use super::canvas::{Area, Canvas, Font, at};
use super::culprits::Culprits;
use super::layout::Layout;
use super::symbols::{Arrow, Node, Tag};
use super::{losses, sessions};
use crate::narrate::{identity, is_running, waits};
use crate::parcel::{Cargo, Loss};
use crate::run::Run;
use crate::user::Labels;

const MAX_PANELS: usize = 6;
const ROW_WIDTH: f64 = 860.0;
/// The most processes whose whole tree can be read on one screen.
const MAX_LEGIBLE: u32 = 16;
/// The most processes that an excerpt is drawn for: those that a reason names, and ends of waits.
const MAX_NAMED: usize = 4;
const MAX_STUCK: usize = 8;

/// What has passed from a parent to a child.
#[derive(Default)]
struct Link {
    arrived: bool,
    /// Whether the child first got the message this way, which makes it an edge of the tree.
    is_first: bool,
    in_flight: usize,
    waits: usize,
}

/// A panel for each of the messages that moved last, after a close-up of any violation in a tree
/// that is too large to read.
pub fn draw(run: &Run) -> Canvas {
    let touched = run.steps().iter().rev().flat_map(|step| {
        let own = match &step.action {
            Action::Broadcast(message) => Some(*message),
            Action::Receive { packet, .. } => Some(packet.body.message()),
            _ => None,
        };
        let lost = step
            .lost
            .iter()
            .filter_map(|loss| match &loss.parcel.cargo {
                Cargo::Broadcast(body) => Some(body.message()),
                _ => None,
            });
        own.into_iter()
            .chain(lost)
            .chain(step.effects.sent.iter().map(|packet| packet.body.message()))
    });
    let mut messages: Vec<_> = touched.unique().collect();
    let culprits = Culprits::of(run, &messages);
    messages.sort_by_key(|&message| Some(message) != culprits.message);
    let foremost = messages.first().copied();
    let left_out = messages.len().saturating_sub(MAX_PANELS);
    messages.truncate(MAX_PANELS);
    messages.sort();
    if messages.is_empty() {
        let source = Identity::founder(run.model().instance().sources[0]);
        messages.push(MessageId {
            source,
            seq: Seq::FIRST,
        });
    }
    let foremost = foremost.unwrap_or(messages[0]);
    let is_large = run.model().instance().n > MAX_LEGIBLE;
    let whole = |message: MessageId| {
        let layout = Layout::new(run.model().topology(), message.source.id);
        let mut panel = panel(run, message, layout, "");
        if message != foremost {
            panel.focus = None;
        } else if !is_large {
            panel.focus_on_all();
        }
        panel
    };
    let close_up = (is_large && !culprits.ids.is_empty()).then(|| excerpt(run, foremost, culprits));
    let panels = close_up.into_iter().chain(messages.into_iter().map(whole));
    let mut canvas = Canvas::flow(panels, ROW_WIDTH, at(16.0, 12.0));
    if left_out > 0 {
        let text = format!("Not drawn: the trees of {left_out} more, which moved longer ago.");
        canvas.append(Canvas::paragraph(&text, Font::ASIDE, ROW_WIDTH), 4.0);
    }
    canvas
}

/// The part of `message`'s tree that has the culprits in it, and the waits that are stuck.
fn excerpt(run: &Run, message: MessageId, culprits: Culprits) -> Canvas {
    let links = links(run, message).into_iter();
    let stuck = links.filter(|(_, link)| link.waits > 0 && run.is_at_rest());
    let stuck = stuck.flat_map(|((parent, child), _)| [parent.id, child.id]);
    let (named, stuck) = (culprits.ids, stuck.unique().collect_vec());
    let involved = named.iter().chain(&stuck).unique().count();
    let wanted = named.into_iter().take(MAX_NAMED);
    let wanted = wanted
        .chain(stuck.into_iter().take(MAX_STUCK))
        .unique()
        .collect_vec();
    let left_out = match wanted.len() < involved {
        true => format!(", for {} of the {involved} involved", wanted.len()),
        false => String::new(),
    };
    let layout = Layout::excerpt(run.model().topology(), message.source.id, &wanted);
    let remark = format!(": where it goes wrong{left_out}");
    let mut panel = panel(run, message, layout, &remark);
    panel.focus_on_all();
    panel
}

/// Its focus is the process that took the last step, or else the source.
fn panel(run: &Run, message: MessageId, mut layout: Layout, remark: &str) -> Canvas {
    let (model, state) = (run.model(), run.state());
    let mut drawing = edges(run, message, &mut layout);
    let belongs = |loss: &Loss, is_last| loss.parcel.cargo.concerns(message).unwrap_or(is_last);
    let lost = losses::edges(run, &Labels::default(), &mut layout, belongs);
    if model.instance().heals() {
        drawing.place(at(0.0, 0.0), sessions::edges(run, message, &mut layout));
    }
    drawing.place(at(0.0, 0.0), lost);
    let nodes = Node::all(run).into_iter();
    for (who, mut node) in nodes.filter(|(who, _)| layout.shows(who.id)) {
        node.delivered = match message.seq {
            Seq::ANNOUNCEMENT => has_handled(run, who, message),
            _ => model.delivered(state, who.id).contains(&message),
        };
        let place = layout.place(who.id);
        node.draw(&mut drawing, place, &who.to_string());
        drawing.reach(place + at(44.0, 26.0));
        if node.took_last_step || (who.id == message.source.id && drawing.focus.is_none()) {
            drawing.focus = Some(Area::around(place, at(100.0, 100.0)));
        }
    }
    let caption = match message.seq {
        Seq::ANNOUNCEMENT => format!("Announcement of {}{remark}", message.source),
        _ => format!("Tree of {message}{remark}"),
    };
    let mut panel = Canvas::paragraph(&caption, Font::CAPTION, ROW_WIDTH);
    panel.append(drawing, 2.0);
    panel
}

/// Whether `who` sent or took in an announcement, of which the model keeps no record.
fn has_handled(run: &Run, who: Identity, announcement: MessageId) -> bool {
    run.steps().iter().any(|step| match &step.action {
        Action::Broadcast(message) => *message == announcement && message.source == who,
        Action::Receive { packet, at, .. } => {
            (*at, packet.to, packet.body.message()) == (who, who, announcement)
        }
        _ => false,
    })
}

/// The links of `message`'s tree, by parent and child.
fn links(run: &Run, message: MessageId) -> BTreeMap<(Identity, Identity), Link> {
    let (model, state) = (run.model(), run.state());
    let carries = |body: &Body| matches!(body, Body::Tree(m, _) if *m == message);
    let mut links = BTreeMap::<_, Link>::new();
    let mut reached = BTreeSet::from([message.source]);
    for step in run.steps() {
        if let Action::ReceiveHealing(envelope) = &step.action
            && step.effects.delivered.contains(&message)
        {
            reached.insert(envelope.to);
        }
        if let Action::Receive { packet, at, .. } = &step.action
            && carries(&packet.body)
            && (step.effects.accepted.is_some()
                || message.seq == Seq::ANNOUNCEMENT && packet.to == *at)
        {
            let link = links.entry((packet.from, *at)).or_default();
            link.arrived = true;
            link.is_first |= reached.insert(*at);
        }
    }
    for packet in model.packets(state).iter().filter(|p| carries(&p.body)) {
        links.entry((packet.from, packet.to)).or_default().in_flight += 1;
    }
    for id in run.ids() {
        for wait in waits(model, state, id)
            .iter()
            .filter(|wait| wait.message == message)
        {
            let link = links.entry((identity(model, state, id), wait.child));
            link.or_default().waits += 1;
        }
    }
    links
}

fn edges(run: &Run, message: MessageId, layout: &mut Layout) -> Canvas {
    let (mut canvas, mut arrows, mut tags) = (Canvas::default(), Vec::new(), Vec::new());
    let at_rest = run.is_at_rest();
    let is_doubtful = |sender| !is_running(run.model(), run.state(), sender);
    // The tree's own edges get the best routes, and awaited ones the next best.
    let links = links(run, message)
        .into_iter()
        .filter(|((parent, child), _)| layout.shows(parent.id) && layout.shows(child.id))
        .sorted_by_key(|(_, link)| (!link.is_first, link.waits == 0));
    for ((parent, child), link) in links {
        let (curve, ends) = (
            layout.route(parent.id, child.id),
            old_ends(run, parent, child),
        );
        if link.in_flight > 0 {
            let name = canvas.in_flight("TREE".into(), is_doubtful(parent));
            tags.push((curve, Tag::Tree(label(&name, link.in_flight, &ends))));
        }
        if link.waits > 0 {
            canvas.curve(curve.trimmed(0.0, 3.0), "awaited");
        }
        if link.waits > 0 && at_rest {
            tags.push((curve, Tag::Alarm(label("stuck", link.waits, &ends))));
        } else if link.waits > 1 || (link.in_flight == 0 && !ends.is_empty()) {
            let word = if link.waits > 0 { "waits" } else { "sent" };
            tags.push((curve, Tag::Alarm(label(word, link.waits, &ends))));
        }
        let arrow = match (link.is_first, link.arrived) {
            (true, _) => Arrow::Tree,
            (false, true) => Arrow::Repeat,
            (false, false) => Arrow::Unarrived,
        };
        arrows.push((arrow, curve));
    }
    let packets = run.model().packets(run.state());
    let acks = packets.iter().filter(|p| p.body == Body::Ack(message));
    for (copies, ack) in acks.dedup_with_count() {
        if !layout.shows(ack.from.id) || !layout.shows(ack.to.id) {
            continue;
        }
        let curve = layout.route(ack.from.id, ack.to.id);
        arrows.push((Arrow::Ack, curve));
        let ends = old_ends(run, ack.from, ack.to);
        let name = canvas.in_flight("ACK".into(), is_doubtful(ack.from));
        tags.push((curve, Tag::Ack(label(&name, copies, &ends))));
    }
    arrows.sort_by_key(|&(arrow, _)| arrow != Arrow::Repeat);
    for (arrow, curve) in arrows {
        arrow.draw(&mut canvas, curve);
    }
    for (curve, tag) in tags {
        tag.draw(&mut canvas, layout.label(curve, tag.size()));
    }
    canvas
}

/// Names the ends of an edge that are earlier incarnations than the processes drawn there.
fn old_ends(run: &Run, from: Identity, to: Identity) -> String {
    let ends = [("from", from), ("to", to)].into_iter();
    let old = ends.filter(|&(_, who)| who != identity(run.model(), run.state(), who.id));
    old.map(|(end, who)| format!(" {end} old {who}")).collect()
}

fn label(word: &str, count: usize, ends: &str) -> String {
    match count {
        0 | 1 => format!("{word}{ends}"),
        _ => format!("{word} ×{count}{ends}"),
    }
}
