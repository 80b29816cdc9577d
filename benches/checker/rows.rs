//! The table of instances and their targets: reading it, and measuring each row.

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use bytesize::ByteSize;
use itertools::Itertools;
use tempfile::TempDir;

use crate::measure::{Measured, measure};
use crate::nodes;
use crate::table::{Status, Table, count, time};
use crate::tools::Result;
use crate::tools::process::Run;
use crate::tools::vcube::{self, Report, Verdict};

/// How long a run with no time target may take.
pub const DEFAULT_LIMIT: Duration = Duration::from_secs(1800);

/// How long `vcube check` gets to print its partial report before it is killed.
const GRACE: Duration = Duration::from_secs(60);

/// The exit code of a search that was cut short.
const CUT_SHORT: i32 = 3;

pub struct Row {
    pub name: String,
    seconds: Option<u32>,
    memory: Option<ByteSize>,
    violated: Vec<String>,
    arguments: Vec<String>,
}

pub fn read(path: &Path) -> Result<Vec<Row>> {
    let name = path.display();
    let text = fs::read_to_string(path).map_err(|error| format!("{name}: {error}"))?;
    let lines = (1..).zip(text.lines().map(str::trim));
    lines
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
        .map(|(k, line)| Row::parse(line).map_err(|error| format!("{name}:{k}: {error}").into()))
        .collect()
}

pub fn measure_all(
    out: &mut impl Write,
    rows: &[Row],
    limit: Option<Duration>,
) -> Result<Vec<Status>> {
    let width = rows.iter().map(|row| row.name.len()).max().unwrap_or(0);
    let columns = [
        ("instance", width),
        ("states", 13),
        ("time", 8),
        ("peak memory", 0),
        ("target", 14),
        ("result", 0),
    ];
    let table = Table::start(out, columns)?;
    let mut statuses = Vec::new();
    for row in rows {
        let measured = row.measure(limit.unwrap_or_else(|| row.limit()))?;
        let report = Report::read(&measured.run).ok();
        let status = row.judge(&measured, report.as_ref());
        let cells = [
            row.name.clone(),
            report.map_or("-".to_owned(), |report| count(report.states)),
            time(measured.seconds()),
            measured.memory().display().si().to_string(),
            row.target(),
            status.to_string(),
        ];
        table.row(out, cells)?;
        statuses.push(status);
    }
    Ok(statuses)
}

impl Row {
    fn parse(line: &str) -> Result<Self> {
        let cells = line.split('|').map(str::trim).collect_array();
        let [name, seconds, memory, violated, arguments] =
            cells.ok_or("expected name | seconds | memory | violated | arguments")?;
        let given = |cell| Some(cell).filter(|&cell: &&str| cell != "-");
        let seconds = given(seconds).map(str::parse).transpose();
        let memory = given(memory).map(str::parse).transpose();
        let violated = given(violated).into_iter().flat_map(|cell| cell.split(','));
        Ok(Self {
            name: name.to_owned(),
            seconds: seconds.map_err(|error| format!("seconds: {error}"))?,
            memory: memory.map_err(|error| format!("memory: {error}"))?,
            violated: violated.map(|name| name.trim().to_owned()).collect(),
            arguments: shlex::split(arguments).ok_or("arguments: a quote is not closed")?,
        })
    }

    /// Long enough to show by how much a target is missed.
    fn limit(&self) -> Duration {
        let twice = |seconds: u32| Duration::from_secs(2 * u64::from(seconds.max(30)));
        self.seconds.map_or(DEFAULT_LIMIT, twice)
    }

    fn is_check(&self) -> bool {
        (self.arguments.first()).is_some_and(|first| first == "check" || first == "example")
    }

    /// Its arguments, with each `@node.go` or `@node.rs` built in `scratch`, which is not timed.
    fn with_nodes(&self, scratch: &TempDir) -> Result<Vec<String>> {
        let (mut arguments, program) = (self.arguments.clone(), scratch.path().join("node"));
        for source in ["node.go", "node.rs"] {
            let mark = format!("@{source}");
            for argument in arguments.iter_mut().filter(|it| it.contains(&mark)) {
                nodes::build(source, &program)?;
                *argument = argument.replace(&mark, &shlex::try_quote(&program.to_string_lossy())?);
            }
        }
        Ok(arguments)
    }

    fn measure(&self, limit: Duration) -> Result<Measured> {
        let scratch = TempDir::new()?;
        let mut command = match &self.with_nodes(&scratch)?[..] {
            [first, name, arguments @ ..] if first == "example" => example(name, arguments)?,
            arguments => vcube::command(arguments, &scratch),
        };
        if !self.is_check() {
            return measure(&command, limit);
        }
        command.arg(format!("--timeout={}", limit.as_secs()));
        measure(&command, limit + GRACE)
    }

    fn target(&self) -> String {
        let seconds = self.seconds.map(|seconds| format!("{seconds} s"));
        let memory = self.memory.map(|size| size.display().si().to_string());
        match (seconds, memory) {
            (None, None) => "finishes".to_owned(),
            (seconds, memory) => seconds.into_iter().chain(memory).join(", "),
        }
    }

    fn judge(&self, measured: &Measured, report: Option<&Report>) -> Status {
        let outcome = match (report, measured.run.code) {
            (Some(report), _) => match verdicts(report, &self.violated) {
                Status::Missed(_) if self.violated.is_empty() && has_walked(&measured.run) => {
                    Status::Met
                }
                status => status,
            },
            (None, Some(0)) if !self.is_check() => Status::Met,
            (None, Some(CUT_SHORT)) => Status::Missed("unfinished"),
            (None, _) if measured.run.timed_out => Status::Missed("unfinished"),
            (None, _) => failure(&measured.run),
        };
        if outcome != Status::Met {
            outcome
        } else if self.seconds.is_some_and(|s| measured.seconds() > s.into()) {
            Status::Missed("time")
        } else if self.memory.is_some_and(|most| measured.memory() > most) {
            Status::Missed("memory")
        } else {
            Status::Met
        }
    }
}

/// Builds an example of the workspace that reports as `vcube check` does, and gives its command.
fn example(name: &str, arguments: &[String]) -> Result<Command> {
    let mut build = Command::new(env!("CARGO"));
    build.args(["build", "--quiet", "--locked", "--release", "--workspace"]);
    if !build.args(["--example", name]).status()?.success() {
        return Err(format!("the example `{name}` does not build").into());
    }
    let folder = Path::new(env!("CARGO_BIN_EXE_vcube")).with_file_name("examples");
    let mut command = Command::new(folder.join(name));
    command.args(arguments).arg("--json");
    Ok(command)
}

/// Whether exactly `expected` are violated, and everything else holds.
pub fn verdicts(report: &Report, expected: &[String]) -> Status {
    let expected: BTreeSet<_> = expected.iter().map(String::as_str).collect();
    let violated = report.with(Verdict::Violated);
    let unknown = report.with(Verdict::Unknown);
    if let Some(name) = violated.difference(&expected).next() {
        Status::Wrong(format!("{name} is violated"))
    } else if let Some(name) = (&expected - &violated).difference(&unknown).next() {
        Status::Wrong(format!("{name} is not violated"))
    } else if report.acyclic.verdict == Verdict::Violated {
        Status::Wrong("a run may not end".to_owned())
    } else if unknown.is_empty() {
        Status::Met
    } else {
        Status::Missed("unfinished")
    }
}

/// Whether all of its random walks were taken, which leaves the verdicts unknown.
fn has_walked(run: &Run) -> bool {
    serde_json::from_str::<serde_json::Value>(&run.stdout)
        .is_ok_and(|it| it["ending"] == "walks-done")
}

fn failure(run: &Run) -> Status {
    let cause = run.stderr.lines().find(|line| line.starts_with("error"));
    Status::Wrong(match (cause, run.code) {
        (Some(cause), _) => cause.to_owned(),
        (None, Some(code)) => format!("exit code {code}"),
        (None, None) => "killed by a signal".to_owned(),
    })
}
