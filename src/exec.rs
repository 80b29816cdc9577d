//! The options that name a user's handler. Only they, and `--allow-exec`, ever start a program.

use std::time::Duration;

use vcube_model::user::Runner;
use vcube_model::{Instance, Model, Property, Trace};

use crate::arguments::seconds;
use crate::exit::Failure;

/// How long a user's program may take.
#[derive(clap::Args)]
pub struct PatienceArgs {
    /// How long your program has for each answer or step [default: 10]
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
}

/// The same, for a command that can also run a Maelstrom program.
#[derive(clap::Args)]
pub struct ProgramArgs {
    /// Run this Maelstrom broadcast program, unchanged, as every process
    #[arg(long, value_name = "COMMAND", conflicts_with = "exec")]
    #[arg(help_heading = "Your own handler")]
    maelstrom: Option<String>,
    #[command(flatten)]
    exec: ExecArgs,
}

impl ProgramArgs {
    /// Starts either kind of program, if one is named and suits `instance`.
    fn runner_for(&self, instance: &Instance) -> Result<Option<Runner>, Failure> {
        match (&self.maelstrom, instance.is_timed()) {
            (Some(command), true) => Ok(Some(vcube_maelstrom::runner(
                command,
                instance,
                self.exec.patience.get(),
            )?)),
            (Some(_), false) => Err(Failure::input(
                "this is no run of a Maelstrom program, so --maelstrom does not apply",
            )),
            (None, true) if self.exec.exec.is_some() => Err(Failure::input(
                "a topology and a patience belong to a Maelstrom program; give it with \
                 --maelstrom, and not with --exec",
            )),
            (None, _) => self.exec.runner(),
        }
    }

    /// The model of `instance`, with the program if one is named.
    pub fn model(&self, instance: &Instance, properties: &[Property]) -> Result<Model, Failure> {
        let mut instance = instance.clone();
        if self.maelstrom.is_some() {
            instance.make_timed();
            instance.handler.clone_from(&self.maelstrom);
            // A mistake in the options is told before anything is started.
            let selected = instance
                .validate()
                .and_then(|()| instance.select(properties));
            selected.map_err(Failure::input)?;
        }
        let instance = &instance;
        let model = match self.runner_for(instance)? {
            Some(runner) => Model::with_handler(instance, properties, runner),
            None => Model::new(instance, properties),
        };
        model.map_err(Failure::input)
    }

    /// The model that `trace` runs on. The command that the trace records is never run.
    pub fn model_of(&self, trace: &Trace) -> Result<Model, Failure> {
        let model = match self.runner_for(&trace.instance)? {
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
