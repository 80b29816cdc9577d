//! Pictures of VCube model runs, and Stateright's Explorer to browse them.
//!
//! - [`Run`] steps through a trace, says what each step did and what it violates, and draws it.
//! - [`Explorer`] serves Stateright's Explorer on an instance, or opened on a run.
//!
//! ```
//! use vcube_explore::Run;
//! use vcube_model::{Instance, Model, Protocol, Variant};
//!
//! let mut instance = Instance::new(Protocol::Tree, 4);
//! instance.variant = Variant::Literal;
//! let mut run = Run::new(Model::new(&instance, &[])?);
//! for sentence in ["3 crashes", "1 learns", "2 receives"] {
//!     run.take(sentence)?;
//! }
//! assert_eq!(run.breaches()[0].name, "no-creation");
//! assert!(run.diagram().starts_with("<svg"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod breach;
mod listing;
mod narrate;
mod parcel;
mod passage;
mod picture;
mod run;
mod server;
mod step;
mod table;
mod user;

pub use breach::Breach;
pub use listing::Listing;
pub use run::Run;
pub use server::{Explorer, ServeError};
pub use step::Step;
