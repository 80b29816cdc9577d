//! Stateright's names for paths: the index of the initial state, then of each action, as `0/3/1`.

use itertools::Itertools;

use crate::run::Run;

/// Keeps a path within the length of address that HTTP servers take.
pub const MAX_STEPS: usize = 10_000;

pub fn encode(run: &Run) -> String {
    let indexes = run.steps().iter().map(|step| step.index);
    [0].into_iter().chain(indexes).join("/")
}

/// Follows `path` on the model of `like` as far as it goes, and says why if that is not its end.
pub fn follow(like: &Run, path: &str) -> (Run, Result<(), String>) {
    let mut run = like.restarted();
    let mut parts = path.split_terminator('/');
    if parts.next().is_some_and(|first| first != "0") {
        return (run, Err("a path starts with 0, the initial state".into()));
    }
    let ending = (1..).zip(parts).try_for_each(|(number, part)| {
        if number > MAX_STEPS {
            return Err(format!("a path has at most {MAX_STEPS} steps"));
        }
        let wanted = part.parse::<usize>().ok();
        if run.take_first(|index, _| Some(index) == wanted).is_some() {
            return Ok(());
        }
        let choices = match run.possible().len() {
            0 => "nothing can happen there".to_owned(),
            count => format!("the choices there are 0 to {}", count - 1),
        };
        Err(format!(
            "step {number} is `{}`, but {choices}",
            vcube_text::printable(part)
        ))
    });
    (run, ending)
}
