//! `vcube verify`, `vcube topology` and `vcube tree`, as a user runs them.

mod examples;
mod failing;
mod gate;
mod handlers;
#[cfg(unix)]
mod programs;
mod shapes;
mod specs;
mod trust;

use std::path::Path;
use std::process::Command;

/// The program, with `folder` as its working and its temporary folder.
fn command(folder: &Path, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_vcube"));
    command.args(args.split_whitespace());
    command.current_dir(folder).env("TMPDIR", folder);
    command
}

/// The stdout and stderr of a run that has to end with `code`.
#[track_caller]
fn vcube(folder: &Path, args: &str, code: i32) -> (String, String) {
    outputs(&mut command(folder, args), code)
}

#[track_caller]
fn outputs(command: &mut Command, code: i32) -> (String, String) {
    let output = command.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
    assert_eq!(output.status.code(), Some(code), "{stdout}\n{stderr}");
    (stdout, stderr)
}

/// The same with `--exec`, for a Python `script` of this repository and its arguments.
#[track_caller]
fn with_python(folder: &Path, script: &str, args: &str, code: i32) -> (String, String) {
    let (path, arguments) = script.split_once(' ').unwrap_or((script, ""));
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join(path);
    std::fs::copy(source, folder.join("handler.py")).unwrap();
    let exec = format!("python3 handler.py {arguments}");
    outputs(command(folder, args).args(["--exec", &exec]), code)
}

#[track_caller]
fn json(folder: &Path, args: &str, code: i32) -> serde_json::Value {
    serde_json::from_str(&vcube(folder, &format!("{args} --format json"), code).0).unwrap()
}
