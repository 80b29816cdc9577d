//! The steps and states of a user's handler, in words.

mod changes;
mod inside;
mod labels;
mod value;

pub use changes::{Change, Changes, Values};
pub use inside::{Inside, timer_name};
pub use labels::Labels;
pub use value::{Value, abridged};
