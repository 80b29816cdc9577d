//! The options that name a user's handler. Only they, and `--allow-exec`, ever start a program.

use std::time::Duration;

use vcube_model::user::Runner;
use vcube_model::{Instance, Model, Property, Trace};

use crate::arguments::seconds;
use crate::exit::Failure;

/// How long a user's program may take.
#[derive(clap::Args)]
pub struct PatienceArgs {
    /// How long your program has for each answer [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, allow_negative_numbers = true)]
    #[arg(help_heading = "Your own handler")]
    exec_timeout: Option<Duration>,
}

impl PatienceArgs {
    /// The time for each answer.
    pub fn get(&self) -> Duration {
        self.exec_timeout.unwrap_or(Runner::PATIENCE)
    }
}

/// Whose handler runs.
#[derive(clap::Args)]
pub struct ExecArgs {
    /// Run this program in place of the built-in handler; it answers a line of JSON with one
    #[arg(long, value_name = "COMMAND", help_heading = "Your own handler")]
    exec: Option<String>,
    #[command(flatten)]
    patience: PatienceArgs,
}

impl ExecArgs {
    /// Starts the program, if one is named.
    pub fn runner(&self) -> Result<Option<Runner>, Failure> {
        let start = |command| Runner::exec(command, self.patience.get());
        (self.exec.as_deref().map(start).transpose()).map_err(Failure::input)
    }

    /// The model of `instance`, with the program if one is named.
    pub fn model(&self, instance: &Instance, properties: &[Property]) -> Result<Model, Failure> {
        let model = match self.runner()? {
            Some(runner) => Model::with_handler(instance, properties, runner),
            None => Model::new(instance, properties),
        };
        model.map_err(Failure::input)
    }

    /// The model that `trace` runs on. The command that the trace records is never run.
    pub fn model_of(&self, trace: &Trace) -> Result<Model, Failure> {
        let model = match self.runner()? {
            Some(runner) => trace.model_with(runner),
            None => trace.model(),
        };
        model.map_err(Failure::input)
    }
}

/// Fails if the user's handler has.
pub fn require_answers(model: &Model) -> Result<(), Failure> {
    model.failure().map(Failure::input).map_or(Ok(()), Err)
}
