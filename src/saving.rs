//! Puts counterexamples where `explore` and `replay` can open them.

use std::fs;
use std::path::{Path, PathBuf};

use vcube_model::{Action, Instance, Report, Trace};

use crate::exit::Failure;

/// Where traces go: the user's folder, or else a temporary one that is made when first needed.
pub struct TraceFolder(Option<PathBuf>);

impl TraceFolder {
    /// Makes the user's folder at once, so that a bad path is known before a long search.
    pub fn new(chosen: Option<PathBuf>) -> Result<Self, Failure> {
        if let Some(folder) = &chosen {
            fs::create_dir_all(folder).map_err(|error| cannot("create", folder, error))?;
        }
        Ok(Self(chosen))
    }

    /// Writes `trace` as `name.json`, and gives its path.
    pub fn save(&mut self, name: &str, trace: &Trace) -> Result<PathBuf, Failure> {
        let folder = match &self.0 {
            Some(folder) => folder,
            None => {
                let made = tempfile::Builder::new().prefix("vcube-traces-").tempdir();
                let made =
                    made.map_err(|error| cannot("write to", &std::env::temp_dir(), error))?;
                self.0.insert(made.keep())
            }
        };
        let path = folder.join(format!("{name}.json"));
        fs::write(&path, trace.to_json()).map_err(|error| cannot("write", &path, error))?;
        Ok(path)
    }

    /// Writes each of the report's counterexamples as `PROPERTY.json`, and gives `on_saved` the
    /// name of its claim and the command that opens it.
    pub fn save_report(
        &mut self,
        report: &Report,
        mut on_saved: impl FnMut(&'static str, String),
    ) -> Result<(), Failure> {
        let runs = report.properties.iter();
        let runs = runs.map(|result| (result.property.name(), &result.counterexample));
        for (name, found) in
            runs.chain([("acyclic", &report.runaway), ("unbounded", &report.growth)])
        {
            if let Some(found) = found {
                on_saved(name, self.save_run(&report.instance, name, &found.actions)?);
            }
        }
        Ok(())
    }

    /// Writes a run as `NAME.json`, and gives the command that opens it. If that is the name of a
    /// property, the trace says that it violates it.
    pub fn save_run(
        &mut self,
        instance: &Instance,
        name: &str,
        run: &[Action],
    ) -> Result<String, Failure> {
        let trace = Trace::new(instance, name.parse().ok(), run);
        Ok(explore_command(&self.save(name, &trace)?, &trace))
    }
}

fn cannot(verb: &str, path: &Path, error: std::io::Error) -> Failure {
    Failure::internal(format!("cannot {verb} {}: {error}", path.display()))
}

/// The shell command that opens a saved trace in the Explorer, naming this program as it was run.
pub fn explore_command(path: &Path, trace: &Trace) -> String {
    let program = std::env::args_os().next().unwrap_or_else(|| "vcube".into());
    let words = [
        &program.to_string_lossy(),
        "explore",
        "--trace",
        &path.to_string_lossy(),
    ];
    let option = trace.instance.handler_option();
    let exec = trace.instance.handler.iter().flat_map(|it| [option, it]);
    let command = shlex::try_join(words.into_iter().chain(exec));
    let command = command.expect("paths, and commands that have run, hold no NUL");
    vcube_text::printable(&command)
}
