//! Runs `vcube`, TLC and Spin on one instance. The peer tests and the checker benchmark share it.

pub mod instance;
pub mod process;
pub mod spin;
pub mod tlc;
pub mod vcube;

use std::error::Error;
use std::path::Path;

/// A tool that is missing, fails or prints something unexpected is an error, never a verdict.
pub type Result<T> = std::result::Result<T, Box<dyn Error>>;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The number that stands just before the last `label` in a tool's output.
fn number_before(output: &str, label: &str) -> Option<u64> {
    let (before, _) = output.rsplit_once(label)?;
    let number = before.split_whitespace().next_back()?;
    number.replace(',', "").parse().ok()
}
