//! Draws runs as SVG. No state is told from another by colour alone.

mod canvas;
mod detector;
mod layout;
mod legend;
mod sequence;
mod symbols;
mod tree;

use vcube_model::Protocol;

use crate::narrate::verdict;
use crate::run::Run;
use canvas::{Canvas, Font, at};

/// The widest picture that has its key beside it rather than below.
const KEY_BESIDE_UP_TO: f64 = 440.0;

/// The processes in the last state, with a key.
fn processes(run: &Run) -> Canvas {
    let mut canvas = match run.model().instance().protocol {
        Protocol::Detector => detector::draw(run),
        _ => tree::draw(run),
    };
    if canvas.width() <= KEY_BESIDE_UP_TO {
        canvas.place(
            at(canvas.width() + 24.0, 0.0),
            legend::for_processes(run, 0.0),
        );
    } else {
        canvas.append(legend::for_processes(run, canvas.width()), 4.0);
    }
    canvas
}

/// The picture of the processes in the last state.
pub fn processes_svg(run: &Run) -> String {
    processes(run).finish("The processes in this state")
}

/// The sequence diagram.
pub fn sequence_svg(run: &Run) -> String {
    sequence::draw(run).finish("Sequence diagram of the path")
}

/// Both pictures, under the instance, the verdict and the note.
pub fn document(run: &Run) -> String {
    let (processes, sequence) = (processes(run), sequence::draw(run));
    let width = processes.width().max(sequence.width());
    let breaches = run.breaches();
    let headline = verdict(&breaches, run.is_at_rest());
    let style = if breaches.is_empty() {
        Font::HEADING
    } else {
        Font::ALARM
    };

    let mut page = Canvas::default();
    let mut say = |text: &str, font, gap| page.append(Canvas::paragraph(text, font, width), gap);
    say(&headline, style, 0.0);
    for breach in &breaches {
        say(
            &format!("{}: {}.", breach.name, breach.reason),
            Font::BODY,
            2.0,
        );
    }
    if let Some(note) = run.note() {
        say(note, Font::BODY, 8.0);
    }
    say(&run.model().instance().to_string(), Font::ASIDE, 8.0);
    page.append(processes, 14.0);
    page.append(sequence, 20.0);
    page.finish(&headline) + "\n"
}
