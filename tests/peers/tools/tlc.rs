//! TLC on the modules in `specs/tla`.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;
use std::sync::LazyLock;

use itertools::Itertools;
use tempfile::TempDir;

use super::instance::Instance;
use super::process::{Run, succeed};
use super::{Result, number_before, root};

/// The module that [`Workspace::check`] and [`Workspace::survey`] write.
pub const GENERATED: &str = "Generated";

/// Starts the line that a survey prints for a violated property.
const MARK: &str = "violated: ";

static JAR: LazyLock<std::result::Result<String, String>> = LazyLock::new(|| {
    let path = succeed(Command::new("sh").arg(root().join(".ci/tla2tools")));
    path.map(|path| path.trim_end().to_owned())
        .map_err(|error| error.to_string())
});

/// Replaces one operator of a specification, to seed a fault.
pub struct Mutation {
    pub operator: &'static str,
    /// What follows the name in a definition, such as `(i) == TRUE`.
    pub definition: &'static str,
}

/// A copy of the specifications, since TLC writes beside them.
pub struct Workspace(TempDir);

impl Workspace {
    pub fn new() -> Result<Self> {
        let folder = TempDir::new()?;
        for entry in fs::read_dir(root().join("specs/tla"))? {
            let entry = entry?;
            if entry.file_type()?.is_file() {
                fs::copy(entry.path(), folder.path().join(entry.file_name()))?;
            }
        }
        Ok(Self(folder))
    }

    /// Writes a model that stops at the first violation, as TLC is normally used.
    pub fn check(&self, instance: &Instance) -> Result<()> {
        let invariants = instance.properties.iter().map(|p| operator(p)).join(" ");
        self.write(instance, "", &format!("INVARIANTS {invariants}"))
    }

    /// Writes a model that names each violated property once and searches on, so that one run
    /// gives every verdict and the state count. Register k notes that property k has been named.
    pub fn survey(&self, instance: &Instance, mutation: Option<&Mutation>) -> Result<()> {
        let mut module = format!(
            "ASSUME \\A k \\in 1 .. {} : TLCSet(k, FALSE)\n\
             Watch(k, name, holds) ==\n\
             \x20 IF TLCGet(k) \\/ holds THEN TRUE ELSE TLCSet(k, TRUE) /\\ PrintT(name)\n\
             Survey ==\n",
            instance.properties.len()
        );
        for (k, name) in (1..).zip(&instance.properties) {
            module += &format!("  /\\ Watch({k}, \"{MARK}{name}\", {})\n", operator(name));
        }
        let mut config = "INVARIANT Survey\n".to_owned();
        if let Some(mutation) = mutation {
            module += &format!("Mutant{}\n", mutation.definition);
            config += &format!("CONSTANT {} <- Mutant\n", mutation.operator);
        }
        self.write(instance, &module, &config)
    }

    fn write(&self, instance: &Instance, module: &str, config: &str) -> Result<()> {
        let (base, constants) = (module_of(instance), constants(instance));
        let path = self.0.path().join(GENERATED);
        let module = format!("---- MODULE {GENERATED} ----\nEXTENDS {base}\n{module}====\n");
        fs::write(path.with_extension("tla"), module)?;
        let config = format!("SPECIFICATION Spec\nCONSTANTS\n{constants}\n{config}\n");
        Ok(fs::write(path.with_extension("cfg"), config)?)
    }

    /// TLC with options for Java, ready for its own arguments.
    pub fn command(&self, java_options: &[&str]) -> Result<Command> {
        let mut command = Command::new("java");
        command.args(java_options).current_dir(&self.0);
        // TLC unpacks its standard modules there, and concurrent runs would overwrite each other's.
        command.arg(format!("-Djava.io.tmpdir={}", self.0.path().display()));
        // Counts are parsed, so their digit grouping must not follow the machine's locale.
        command.args(["-Duser.language=en", "-Duser.country=US"]);
        // `-deadlock` turns the deadlock check off: every run ends in a state with no successor.
        command.args(["-cp", &JAR.clone()?, "tlc2.TLC", "-deadlock"]);
        Ok(command)
    }
}

fn module_of(instance: &Instance) -> &'static str {
    match (instance.protocol, instance.variant) {
        ("tree", _) => "Tree",
        (_, "literal" | "paper") => "Paper",
        _ if instance.recoveries > 0 => "Rejoin",
        _ => "Repaired",
    }
}

fn constants(instance: &Instance) -> String {
    let set = |ids: &[u32]| format!("{{{}}}", ids.iter().join(", "));
    let keep = instance.properties.contains(&"uniform-agreement");
    let mut lines = vec![
        format!("N = {}", instance.n),
        format!("Crashes = {}", instance.crashes),
        format!("Recoveries = {}", instance.recoveries),
        format!("MayCrash = {}", set(&instance.may_crash)),
        format!("Sources = {}", set(&instance.sources)),
        format!("Messages = {}", instance.messages),
        format!("Channels = {:?}", instance.channels),
        format!("KeepDeliveries = {}", if keep { "TRUE" } else { "FALSE" }),
    ];
    if module_of(instance) != "Tree" {
        lines.push(format!("Protocol = {:?}", instance.protocol));
    }
    if matches!(module_of(instance), "Tree" | "Paper") {
        lines.push(format!("Variant = {:?}", instance.variant));
    }
    lines.join("\n")
}

/// `no-leak` is `NoLeak` in the specifications.
fn operator(property: &str) -> String {
    let capitalise = |word: &str| word[..1].to_uppercase() + &word[1..];
    property.split('-').map(capitalise).collect()
}

/// The last count of distinct states that TLC printed, whether or not it finished.
pub fn states_so_far(run: &Run) -> Option<u64> {
    number_before(&run.stdout, " distinct states found")
}

/// What a finished search found.
#[derive(Debug)]
pub struct Search<'a> {
    pub states: u64,
    /// What a survey named.
    pub violated: BTreeSet<&'a str>,
}

impl<'a> Search<'a> {
    /// Reads what TLC printed. It is an error if TLC stopped, even for a violation.
    pub fn read(run: &'a Run) -> Result<Self> {
        let finished = run.stdout.contains("No error has been found");
        let lines = run.stdout.lines();
        let violated = lines.filter_map(|line| line.trim_matches('"').strip_prefix(MARK));
        match states_so_far(run) {
            Some(states) if finished && run.code == Some(0) => Ok(Self {
                states,
                violated: violated.collect(),
            }),
            _ => run.unexpected("TLC did not finish"),
        }
    }
}
