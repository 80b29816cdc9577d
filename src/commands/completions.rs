//! `vcube completions`: prints a shell's completion script.

use std::io::Write;

use clap_complete::Shell;

use crate::exit::{Exit, Outcome};
use crate::stdio::Stdout;

#[derive(clap::Args)]
#[command(after_help = "For this session of bash: source <(vcube completions bash)")]
pub struct Args {
    /// The shell that will read the script
    #[arg(value_enum, ignore_case = true)]
    shell: Shell,
}

pub fn run(args: Args, mut command: clap::Command) -> Outcome {
    // The generator panics if a write fails, as it does in a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "vcube", &mut script);
    Stdout.write_all(&script)?;
    Ok(Exit::Success)
}
