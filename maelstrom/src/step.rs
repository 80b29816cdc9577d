//! What a node is given in one step, and what comes of it.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use itertools::Itertools;
use vcube_model::user::{Json, Message, Outgoing};
use vcube_model::{Id, Layout};

use crate::values::value;

/// All that decides what a node does, besides its id and its inputs.
pub struct Setup {
    pub words: Vec<String>,
    pub n: u32,
    pub topology: Layout,
    /// In the program's own time. A wait that is longer than this never ends.
    pub patience: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Input {
    Broadcast(Message),
    Receive {
        from: Id,
        packet: Json,
    },
    /// The clock moves on to the node's next deadline.
    Timer,
}

impl Display for Input {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Broadcast(message) => write!(f, "the broadcast of {}", value(*message)),
            Self::Receive { from, packet } => write!(f, "{packet} from n{from}"),
            Self::Timer => f.write_str("its timer"),
        }
    }
}

/// What a step does that the network or a client can see.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Effects {
    /// By addressee, and for each in the order of sending.
    pub sends: Vec<Outgoing>,
    /// What `read` has gained.
    pub delivers: Vec<Message>,
    /// A value that `read` has lost.
    pub vanished: Option<Message>,
    /// The JSON of a value in `read` that stands for no message.
    pub invented: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub effects: Effects,
    /// Whether its last `broadcast` is unanswered.
    pub waiting: bool,
    /// Whether it has been sent a value that `read` does not show yet.
    pub withholds: bool,
    /// The time on its clock since it started, in whole milliseconds.
    pub now: u64,
    /// When its next wait ends, on the same clock.
    pub due: Option<u64>,
}

impl Outcome {
    /// Whether a replay has done the same. Times may differ by their rounding, since reading the
    /// clock takes time, and a runtime may read it once more for reasons of its own.
    pub fn is_like(&self, other: &Self) -> bool {
        let is_as_due = match self.due.zip(other.due) {
            Some((one, other)) => one.abs_diff(other) <= 1,
            None => self.due == other.due,
        };
        self.effects == other.effects && self.waiting == other.waiting && is_as_due
    }
}

impl Display for Outcome {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let it = &self.effects;
        let sends = (it.sends.iter()).map(|send| format!("sends {} to n{}", send.packet, send.to));
        let gains = it.delivers.iter().map(|&it| value(it).to_string());
        let gains = gains.chain(it.invented.clone());
        let parts = sends
            .chain(gains.map(|value| format!("`read` gains {value}")))
            .chain(it.vanished.map(|it| format!("`read` loses {}", value(it))))
            .chain(self.waiting.then(|| "`broadcast` is unanswered".into()))
            .chain([match self.due {
                Some(due) => format!("a timer is due at {due} ms"),
                None => "no timer is set".into(),
            }]);
        write!(f, "{}", parts.format("; "))
    }
}
