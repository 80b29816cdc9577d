//! Holds the VCube protocol core, and recorded runs of any implementation, to the model.
//!
//! The model and the core share no code, so their agreement is evidence. Each function here runs
//! them side by side and compares every step.
//!
//! | function | compares them on |
//! |---|---|
//! | [`topology`] | every cluster, for sizes up to 1,024 |
//! | [`exhaustive`] | every reachable transition of an instance |
//! | [`random`] | seeded schedules of instances with up to 1,024 processes |
//! | [`random_with_cuts`] | seeded schedules of the healer, with up to 32 processes |
//! | [`exhaustive_nodes`], [`random_nodes`], [`scripted_nodes`] | runs of whole nodes, with their sessions and timers |
//! | [`schedule`] | one saved trace, and the rest of its run |
//! | [`validate_recordings`] | the logs of a real run, in place of the core |
//!
//! [`exhaustive_with`], [`random_with`] and [`schedule_with`] do the same for any other
//! [`Implementation`], such as a [`UserHandler`].
//!
//! ```
//! use vcube_model::{Instance, Protocol};
//!
//! let coverage = vcube_conformance::exhaustive(&Instance::new(Protocol::Reliable, 3))?;
//! assert!(coverage.transitions > coverage.states);
//! # Ok::<(), vcube_conformance::Error>(())
//! ```

mod detector;
mod error;
mod exhaustive;
mod handler;
mod implementation;
mod lockstep;
mod nodes;
mod pair;
mod plan;
mod random;
mod recording;
mod rig;
mod schedule;
mod store;
mod system;
mod topology;
mod translate;

pub use error::{Divergence, Error, Stop};
pub use exhaustive::{Coverage, exhaustive, exhaustive_with};
pub use handler::UserHandler;
pub use implementation::{Implementation, Step};
pub use nodes::{NodeReport, exhaustive_nodes, random_nodes, scripted_nodes};
pub use pair::Core;
pub use plan::{full_instances, node_instances, quick_instances};
pub use random::{RandomOptions, RandomReport, random, random_with, random_with_cuts};
pub use recording::{
    Location, Outstanding, RecordingError, RecordingReport, Shortfall, validate_recordings,
};
pub use schedule::{ScheduleReport, load_trace, schedule, schedule_with};
pub use topology::topology;

/// A list as part of a sentence.
fn listed<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    match items.is_empty() {
        true => "nothing".into(),
        false => format!("[{}]", items.join(", ")),
    }
}
