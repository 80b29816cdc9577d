//! The world of a user's handler: channels, crashes and true notices of them.

mod steps;

pub(crate) use steps::Trigger;

use itertools::Itertools;

use super::system::shared_parts;
use super::{Wire, World};
use crate::protocols::user::{Memory, Runner};
use crate::terms::{Action, Id, IdSet, Identity, Property, Status, View};

pub(crate) type System = super::System<Runner>;
pub(crate) type State = super::state::State<()>;
pub(crate) type Step = (Id, Trigger);

impl System {
    /// The ids of whose crash the live `id` has yet to hear.
    pub fn news(&self, state: &State, id: Id) -> IdSet {
        state.down - self.local(state, id).heard_of
    }

    /// Whether packets are piling up.
    pub fn has_overfull_channel(&self, state: &State) -> bool {
        let it = self.instance();
        let most = 32 + 4 * it.n as usize * it.sources.len() * it.messages as usize;
        let channels = state.wires().map(Wire::channel).dedup_with_count();
        channels.map(|(count, _)| count).max() > Some(most)
    }
}

impl World for System {
    type State = State;
    type Step = Step;

    const JUDGES: &[Property] = {
        use Property::*;
        &[
            NoCreation,
            Validity,
            NoDuplication,
            FifoOrder,
            Completion,
            Agreement,
            UniformAgreement,
        ]
    };

    shared_parts!();

    fn initial(&self) -> State {
        let start = |me| {
            let memory = Memory {
                me,
                state: None,
                waiting: false,
                view: View::default(),
            };
            (self.table).start(Identity::founder(me), memory, Default::default())
        };
        State::new(self.instance(), start, ())
    }

    fn steps(&self, state: &State, steps: &mut Vec<Step>) {
        let starters =
            (self.sources.iter()).filter(|&id| self.local(state, id).next_broadcast.is_some());
        steps.extend(starters.map(|id| (id, Trigger::Broadcast)));
        steps.extend((state.heads(self.fifo)).map(|wire| (wire.to().id, Trigger::Receive(wire))));
        for id in self.live(state).iter() {
            steps.extend(
                self.news(state, id)
                    .iter()
                    .map(|j| (id, Trigger::Notice(j))),
            );
        }
        steps.extend(self.mortal(state).iter().map(|id| (id, Trigger::Crash)));
    }

    fn apply(&self, state: &mut State, (id, trigger): Step) {
        let edge = self.table.edge(state.snapshot(id), trigger);
        self.follow(state, id, edge);
        if let Trigger::Receive(wire) = trigger {
            state.take(wire);
        } else if trigger == Trigger::Crash {
            state.crashes_left -= 1;
            state.down.insert(id);
            state.drop_packets(|wire| wire.to().id == id);
        }
        for &wire in &edge.sent {
            if !state.down.contains(wire.to().id) {
                state.post(wire, self.fifo);
            }
        }
    }

    fn action(&self, state: &State, (id, trigger): Step) -> Action {
        let (at, status) = (Identity::founder(id), Status::default().next());
        match trigger {
            Trigger::Broadcast => Action::Broadcast(self.local(state, id).snapshot.next_message()),
            Trigger::Receive(wire) => Action::ReceiveUser(self.table.packet(wire)),
            Trigger::Notice(about) => Action::Notice { at, about, status },
            Trigger::Crash => Action::Crash(at),
        }
    }

    fn step(&self, state: &State, action: &Action) -> Option<Step> {
        let (id, mut steps) = (action.actor()?.id, Vec::new());
        self.steps(state, &mut steps);
        (steps.into_iter()).find(|&step| step.0 == id && self.action(state, step) == *action)
    }

    fn is_at_rest(&self, state: &State) -> bool {
        let is_idle =
            |id| self.local(state, id).next_broadcast.is_none() && self.news(state, id).is_empty();
        state
            .wires()
            .all(|wire| state.down.contains(wire.from().id))
            && self.live(state).iter().all(is_idle)
    }

    fn judge(&self, state: &State, property: Property) -> Option<String> {
        self.verdict(state, property, || self.is_at_rest(state))
    }
}
