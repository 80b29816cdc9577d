//! What a step of a user's handler did within its process.

use itertools::Itertools;
use vcube_model::user::Json;
use vcube_model::{Action, Effects, Id, Model, State};

use super::changes::{Changes, Root};
use super::labels::Labels;
use super::value::{abridged, bare};

/// The most that is shown of the name of a timer or a witness.
const NAME_CHARS: usize = 24;

#[derive(Clone, Debug, Default)]
pub struct Inside {
    remarks: Vec<String>,
    pub changes: Changes,
    pub disk: Changes,
    /// Whether the process has an armed timer afterwards.
    pub is_armed: bool,
    /// Whether a timer fired before the network was quiet, which only so many may.
    pub is_early: bool,
    /// Whether the process has a state that we cannot see, which any step may change.
    is_opaque: bool,
}

pub fn timer_name(name: &Json) -> String {
    abridged(bare(name.as_str()).unwrap_or(name.as_str()), NAME_CHARS)
}

impl Inside {
    /// `first` is the run's first state, which this step may be the one to make.
    pub fn of(
        model: &Model,
        action: &Action,
        states @ [before, after]: [&State; 2],
        first: &mut Option<(Id, Json)>,
    ) -> Self {
        let is_up = |id: &Id| model.status(after, *id).is_up();
        let Some(id) = action.actor().map(|who| who.id).filter(is_up) else {
            return Self::default();
        };
        let fired = match action.plain() {
            Action::Timer(_, name) => Some(name),
            _ => None,
        };
        let timers = states.map(|state| model.timers(state, id));
        let mut remarks = timer_remarks(timers, fired);
        match states.map(|state| model.is_waiting(state, id)) {
            [false, true] => remarks.push("starts waiting".into()),
            [true, false] => remarks.push("stops waiting".into()),
            _ => {}
        }
        let [old, new] = states.map(|state| model.user_state(state, id));
        let likeness = (first.as_ref().zip(new).filter(|_| old.is_none()))
            .and_then(|((other, theirs), new)| Changes::likeness(*other, theirs, new));
        if first.is_none() {
            *first = new.map(|new| (id, new.clone()));
        }
        Self {
            remarks,
            is_opaque: model.instance().is_timed(),
            changes: likeness.unwrap_or_else(|| Changes::between(Root::State, old, new)),
            disk: Changes::between(Root::Disk, model.disk(before, id), model.disk(after, id)),
            is_armed: !timers[1].is_empty(),
            is_early: fired.is_some() && model.is_optional(before, action),
        }
    }

    /// All that came of the step but its changes.
    pub fn outcome(&self, action: &Action, effects: &Effects, labels: &Labels) -> String {
        let early = self.is_early.then(|| "it is early".to_owned());
        let delivers = effects.delivered.iter().map(|m| format!("delivers {m}"));
        let sends = effects
            .user_sent
            .chunk_by(|a, b| a.body == b.body)
            .map(|same| {
                let addressees = same.iter().map(|packet| packet.to).format(", ");
                format!("sends {} to {addressees}", labels.get(&same[0].body))
            });
        let witnesses = (effects.user_witnessed.iter())
            .map(|name| format!("witnesses {:?}", abridged(name, NAME_CHARS)));
        let all = early.into_iter().chain(delivers).chain(sends);
        let outcome = all.chain(self.remarks.clone()).chain(witnesses).join("; ");
        let is_idle = outcome.is_empty() && self.changes.is_empty() && self.disk.is_empty();
        match action.plain() {
            Action::ReceiveUser(_) if is_idle && !self.is_opaque => "ignores it".into(),
            _ => outcome,
        }
    }
}

/// A timer that has `fired` is spent, so to keep it is to arm it again.
fn timer_remarks([old, new]: [&[Json]; 2], fired: Option<&Json>) -> Vec<String> {
    let armed = new
        .iter()
        .filter(|it| !old.contains(it) || Some(*it) == fired);
    let disarmed = old
        .iter()
        .filter(|it| !new.contains(it) && Some(*it) != fired);
    let lists = [
        ("arms", armed.map(timer_name).join(", ")),
        ("disarms", disarmed.map(timer_name).join(", ")),
    ];
    let lists = lists.into_iter().filter(|(_, names)| !names.is_empty());
    lists
        .map(|(verb, names)| format!("{verb} {names}"))
        .collect()
}
