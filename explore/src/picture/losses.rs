//! Lost packets: a mark for each cause, and their edges among the processes.

use itertools::Itertools;

use super::canvas::{Canvas, Curve, at};
use super::layout::Layout;
use super::symbols::{Arrow, TAG_CHARS, Tag, cross, slashes};
use crate::parcel::{Cause, Loss};
use crate::run::Run;
use crate::user::{Labels, abridged};

/// The most losses among the processes of one picture.
const MAX_DRAWN: usize = 6;

/// What a packet was lost to, as far as the pictures tell causes apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    Crash,
    Cut,
    Break,
    Drop,
}

impl Mark {
    pub const ALL: [Self; 4] = [Self::Crash, Self::Cut, Self::Break, Self::Drop];

    pub fn of(cause: Cause) -> Self {
        match cause {
            Cause::Crash(_) | Cause::Stop(_) | Cause::Restart => Self::Crash,
            Cause::Cut => Self::Cut,
            Cause::Reboot(_) | Cause::Break | Cause::Retirement(_) => Self::Break,
            Cause::Drop => Self::Drop,
        }
    }

    /// What the key says of it.
    pub fn meaning(self) -> &'static str {
        match self {
            Self::Crash => "lost to a crash",
            Self::Cut => "lost to a cut",
            Self::Break => "lost with its session",
            Self::Drop => "dropped",
        }
    }

    /// A packet that travels along `line`, and ends in this mark.
    pub fn draw(self, canvas: &mut Canvas, arrow: Arrow, line: Curve) {
        arrow.draw(canvas, line.trimmed(0.0, 6.0));
        canvas.note(self.meaning());
        match self {
            Self::Crash => cross(canvas, line.to, 4.0),
            Self::Cut | Self::Break => slashes(canvas, line.to, line.heading()),
            Self::Drop => {
                canvas.circle(line.to, 5.5, "dropped");
                canvas.line(line.to + at(-4.0, 4.0), line.to + at(4.0, -4.0), "dropped");
            }
        }
    }
}

/// The `wanted` losses of the last step, and earlier ones that no crashed process accounts for.
pub fn edges(
    run: &Run,
    labels: &Labels,
    layout: &mut Layout,
    wanted: impl Fn(&Loss, bool) -> bool,
) -> Canvas {
    let newest_first = run.steps().iter().rev().enumerate();
    let all = newest_first.flat_map(|(age, step)| step.lost.iter().map(move |it| (it, age == 0)));
    let drawn = all.filter(|&(loss, is_last)| {
        let (from, to) = (loss.parcel.from.id, loss.parcel.to.id);
        let has_edge = from != to && layout.shows(from) && layout.shows(to);
        has_edge && (is_last || Mark::of(loss.cause) != Mark::Crash) && wanted(loss, is_last)
    });
    let drawn = drawn.take(MAX_DRAWN).collect_vec();
    let mut canvas = Canvas::default();
    for (Loss { parcel, cause }, _) in drawn {
        let line = layout.route(parcel.from.id, parcel.to.id).up_to(0.8);
        let arrow = match Arrow::of(&parcel.cargo) {
            Arrow::Tree => Arrow::Unarrived,
            other => other,
        };
        Mark::of(*cause).draw(&mut canvas, arrow, line);
        layout.reserve(line.to);
        let fate = if *cause == Cause::Drop {
            "dropped"
        } else {
            "lost"
        };
        let tag = Tag::Alarm(format!(
            "{} {fate}",
            abridged(&parcel.cargo.name(labels), TAG_CHARS)
        ));
        let centre = layout.label(line, tag.size());
        canvas.explained(parcel.json(), |canvas| tag.draw(canvas, centre));
    }
    canvas
}
