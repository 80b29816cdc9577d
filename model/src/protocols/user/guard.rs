//! Sees to it that nothing which a handler starts outlives us.

use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};

use super::program::{GRACE, exit_within};

/// Ends a program and all that it started, even if we are killed outright.
///
/// It is a shell that leads the program's process group, and kills the group when a pipe that only
/// we hold is closed. The separate group also keeps a terminal's Ctrl-C from the program, so that a
/// search can still finish its report.
pub(super) struct Guard(Child);

impl Guard {
    /// A program such as `timeout` moves to a group of its own, which has its id.
    pub fn name(&mut self, program: &Child) {
        if let Some(input) = &mut self.0.stdin {
            _ = writeln!(input, "{}", program.id());
        }
    }

    /// `None` on a system with no such shell, where only the program itself is ended.
    #[cfg(unix)]
    pub fn over(program: &mut Command) -> Option<Self> {
        use std::os::unix::process::CommandExt;
        let mut shell = Command::new("/bin/sh");
        // A terminal stops the whole group of a program that uses it.
        let script = r#"trap '' HUP INT TERM TTIN TTOU; echo
            read -r id && { read -r line; kill -s KILL -- "-$id"; }; kill -s KILL 0"#;
        shell.args(["-c", script]);
        shell.stdin(Stdio::piped());
        shell.stdout(Stdio::piped()).stderr(Stdio::null());
        let mut guard = Self(shell.env_clear().process_group(0).spawn().ok()?);
        // The program must not start before the trap is set.
        guard.0.stdout.take()?.read_exact(&mut [0]).ok()?;
        program.process_group(guard.0.id().try_into().ok()?);
        Some(guard)
    }

    #[cfg(not(unix))]
    pub fn over(_: &mut Command) -> Option<Self> {
        None
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        // If the group has been stopped, the system wakes the shell once we are gone.
        self.0.stdin = None;
        exit_within(&mut self.0, GRACE);
    }
}
