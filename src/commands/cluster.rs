//! `vcube cluster`.

use crate::exit::{Failure, Outcome};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> Outcome {
    Err(Failure::internal("`vcube cluster` is not built yet"))
}
