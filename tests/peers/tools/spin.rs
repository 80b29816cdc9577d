//! Spin on `specs/best_effort.pml`.

use std::fs;
use std::process::Command;

use tempfile::TempDir;

use super::instance::Instance;
use super::process::{Run, succeed};
use super::{Result, number_before, root};

const MODEL: &str = "best_effort.pml";

/// A verifier compiled for one instance.
pub struct Verifier(TempDir);

/// What a finished search found.
#[derive(Debug)]
pub struct Search {
    pub states: u64,
    /// Whether the model's one assertion failed: `validity` and `completion` together.
    pub violated: bool,
}

impl Verifier {
    /// Compiles as the model's header says, but with `optimisation`, such as `-O2`.
    pub fn build(instance: &Instance, optimisation: &str) -> Result<Self> {
        if !is_covered(instance) {
            return Err(format!("{MODEL} does not cover {instance:?}").into());
        }
        let folder = TempDir::new()?;
        fs::copy(root().join("specs").join(MODEL), folder.path().join(MODEL))?;
        succeed(
            Command::new("spin")
                .arg(format!("-DN={}", instance.n))
                .arg(format!("-DF={}", instance.crashes))
                .arg(format!(
                    "-DLITERAL={}",
                    u8::from(instance.variant == "literal")
                ))
                .args(["-a", MODEL])
                .current_dir(&folder),
        )?;
        succeed(
            Command::new("cc")
                .args([optimisation, "-DSAFETY", "-DNOFAIR", "-DNOBOUNDCHECK"])
                .args(["-o", "pan", "pan.c"])
                .current_dir(&folder),
        )?;
        Ok(Self(folder))
    }

    /// A search that goes on past violations. Its hash table is the smallest that `states` leave
    /// half empty: a smaller one would cost Spin time, and a larger one memory.
    pub fn command(&self, states: u64) -> Command {
        let width = (2 * states).next_power_of_two().ilog2().max(16);
        let mut command = Command::new(self.0.path().join("pan"));
        command.args(["-E", "-n", "-c0", &format!("-w{width}")]);
        command.current_dir(&self.0);
        command
    }
}

fn is_covered(instance: &Instance) -> bool {
    instance.protocol == "best-effort"
        && instance.variant != "repaired"
        && instance.n <= 8
        && instance.may_crash.iter().copied().eq(0..instance.n)
        && instance.sources == [0]
        && instance.messages == 1
        && instance.channels == "unordered"
}

impl Search {
    /// Reads what the verifier printed. It exits with 0 even when it was cut short.
    pub fn read(run: &Run) -> Result<Self> {
        let signs = ["Search not completed", "depth too small", "out of memory"];
        let finished = run.code == Some(0) && !signs.iter().any(|s| run.stdout.contains(s));
        let errors = run.stdout.split_once("errors: ");
        let errors = errors.and_then(|(_, rest)| rest.lines().next()?.parse::<u64>().ok());
        match (number_before(&run.stdout, " states, stored"), errors) {
            (Some(states), Some(errors)) if finished => Ok(Self {
                states,
                violated: errors > 0,
            }),
            _ => run.unexpected("Spin did not finish"),
        }
    }
}
