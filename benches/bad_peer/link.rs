//! Two hosts on one link that leads nowhere else. Each is a network namespace with no name, which
//! lasts while a process of ours is in it, so nothing is left behind.

use std::ffi::OsStr;
use std::io::Read;
use std::process::{Child, Command, Stdio};

use crate::Result;

/// The host of the benchmark itself, and of the healthy nodes.
pub const NEAR: &str = "10.77.0.1";
pub const FAR: &str = "10.77.0.2";

/// A process that is killed when this is dropped.
pub struct Guarded(pub Child);

impl Drop for Guarded {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The far host. The link is `eth0` at both ends.
pub struct Link(Guarded);

impl Link {
    /// This process must be in a network namespace of its own already.
    pub fn new() -> Result<Self> {
        let mut holder = Command::new("unshare");
        holder.args(["--net", "sh", "-c", "echo; exec cat"]);
        let mut holder = Guarded(
            holder
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()?,
        );
        let mut stdout = holder.0.stdout.take().ok_or("no stdout")?;
        stdout.read_exact(&mut [0])?;
        let link = Self(holder);
        // With no offload, each packet meets the queue and the far end's MTU as it would on a wire.
        link.near(&format!(
            "ip link set lo up
             ip link add name eth0 up gso_max_segs 1 type veth peer name eth0 netns {}
             ip address add {NEAR}/24 dev eth0",
            link.0.0.id()
        ))?;
        link.far(&format!(
            "ip link set lo up; ip link set eth0 up; ip address add {FAR}/24 dev eth0"
        ))?;
        Ok(link)
    }

    pub fn near(&self, script: &str) -> Result<()> {
        run(Command::new("sh"), script)
    }

    pub fn far(&self, script: &str) -> Result<()> {
        run(self.far_command("sh"), script)
    }

    pub fn far_command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--target", &self.0.0.id().to_string()]);
        command.arg(program);
        command
    }
}

fn run(mut shell: Command, script: &str) -> Result<()> {
    match shell.args(["-ec", script]).status()?.success() {
        true => Ok(()),
        false => Err(format!("this failed, and needs iproute2: {script}").into()),
    }
}
