//! A handler of the user's own: what it is asked, how it is run, and how it is held to its word.

mod answer;
mod automaton;
mod contract;
mod guard;
mod pipes;
mod program;
mod runner;
mod stateful;
mod timed;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use automaton::{Memory, Question};
pub use contract::{Answer, Input, Message, Outgoing, Request};
pub(crate) use runner::{Deployment, excerpt, impurity};
pub use runner::{Found, HandlerError, Runner};
pub use stateful::{Context, Stateful};
pub use timed::{Breakdown, Clock, Timed};

/// Why a [`Handler`] has no answer. It ends the check with an error that quotes the request.
pub type Failure = Box<dyn std::error::Error + Send + Sync>;

/// One step of one process of a broadcast. One value stands for every process, so it must keep
/// nothing between calls.
///
/// States and packets are kept, compared and shown as [`Json`](crate::user::Json). Equal ones must serialise alike:
/// use a `BTreeSet`, and not a `HashSet`. Each must also come back unchanged: a field that is
/// skipped is reset at every step, and the runs that need it are never searched.
pub trait Handler: Send + 'static {
    /// All that a process remembers.
    type State: Serialize + DeserializeOwned;
    /// What processes send to each other.
    type Packet: Serialize + DeserializeOwned;

    /// Takes one input.
    fn handle(
        &self,
        request: Request<Self::State, Self::Packet>,
    ) -> Result<Answer<Self::State, Self::Packet>, Failure>;

    /// What reports and traces call it.
    fn name(&self) -> String {
        std::any::type_name::<Self>().to_owned()
    }
}
