//! Starts a child that is traced and filtered before the user's program has run at all.
//!
//! Safe Rust can run no code between `fork` and `exec`. So the child is a shell that waits for a
//! line and then becomes the program. While it waits, we have it make the calls that we need.

use std::io::{Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use nix::errno::Errno;
use nix::libc;
use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};
use nix::sys::ptrace::{self, Options};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter, TargetArch};

use super::Switch;
use super::calls::TRACED;
use super::pipes::Pipes;
use super::threads::Threads;
use super::tracee::{Registers, Tracee, WORD};
use crate::fault::Fault;

/// If we die before it is traced, it reads the end of its input and starts nothing.
const GATE: &str = r#"echo; read -r _ && exec "$@""#;

/// Every descendant is traced, and the kernel kills them all when we end, however we do.
const OPTIONS: Options = Options::PTRACE_O_EXITKILL
    .union(Options::PTRACE_O_TRACECLONE)
    .union(Options::PTRACE_O_TRACEFORK)
    .union(Options::PTRACE_O_TRACEVFORK)
    .union(Options::PTRACE_O_TRACEEXEC)
    .union(Options::PTRACE_O_TRACESECCOMP)
    .union(Options::PTRACE_O_TRACESYSGOOD);

/// How far below its stack pointer the shell has nothing that it needs.
const SCRATCH: u64 = 8192;

/// The seccomp filter that stops a thread at each of [`TRACED`], as the kernel takes it.
static FILTER: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let rules = TRACED.iter().map(|&call| (call, Vec::new())).collect();
    let (others, these) = (SeccompAction::Allow, SeccompAction::Trace(0));
    let program = SeccompFilter::new(rules, others, these, TargetArch::x86_64)
        .and_then(BpfProgram::try_from)
        .expect("the filter is fixed and small");
    let bytes = |it: &seccompiler::sock_filter| {
        [
            &it.code.to_le_bytes()[..],
            &[it.jt, it.jf],
            &it.k.to_le_bytes(),
        ]
        .concat()
    };
    program.iter().flat_map(bytes).collect()
});

pub fn launch(words: &[String], switch: &Switch) -> Result<(Threads, Pipes), Fault> {
    stay_on_this_core();
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", GATE, "sh"]).args(words);
    shell.stdin(Stdio::piped());
    shell.stdout(Stdio::piped()).stderr(Stdio::piped());
    // In a group of its own it gets no Ctrl-C, so a search can still finish its report.
    let mut child = shell.process_group(0).spawn().map_err(Fault::Start)?;
    let gate = Tracee(Pid::from_raw(child.id().cast_signed()));
    let threads = Threads::new(gate, switch);
    let pipes = (child.stdin.take().zip(child.stdout.take())).zip(child.stderr.take());
    let ((mut stdin, mut stdout), stderr) = pipes.expect("all three are piped");
    stdout.read_exact(&mut [0]).map_err(Fault::Start)?;
    confine(gate).map_err(|error| Fault::Forbidden(error.into()))?;
    stdin.write_all(b"\n").map_err(Fault::Start)?;
    Ok((threads, Pipes::new(stdin, stdout, stderr)?))
}

/// We and the child, which inherits this, take turns thousands of times a second. That is several
/// times as fast on one core as across two.
fn stay_on_this_core() {
    let mut cores = CpuSet::new();
    if sched_getcpu().and_then(|core| cores.set(core)).is_ok() {
        _ = sched_setaffinity(Pid::from_raw(0), &cores);
    }
}

/// Leaves `gate` traced, filtered and stopped.
fn confine(gate: Tracee) -> nix::Result<()> {
    ptrace::seize(gate.0, OPTIONS)?;
    ptrace::interrupt(gate.0)?;
    waitpid(gate.0, Some(WaitPidFlag::__WALL))?;
    pass_boundary(gate)?;
    let own = gate.registers()?;
    gate.set_registers(own.skipping(0))?;
    pass_boundary(gate)?;

    let header = (own.0.rsp - SCRATCH) / WORD * WORD;
    gate.set_word(header, FILTER.len() as u64 / WORD)?;
    gate.set_word(header + WORD, header + 2 * WORD)?;
    gate.write(header + 2 * WORD, &FILTER)?;

    let call = |number, arguments| inject(gate, own, number, arguments);
    // Some hash tables are seeded by addresses or by the cycle counter. Where a sandbox refuses to
    // fix those, most programs still replay, and the others are refused when they do not.
    _ = call(
        libc::SYS_personality,
        [libc::ADDR_NO_RANDOMIZE as u64, 0, 0],
    );
    let trap_counter = [libc::PR_SET_TSC as u64, libc::PR_TSC_SIGSEGV as u64, 0];
    _ = call(libc::SYS_prctl, trap_counter);
    call(libc::SYS_prctl, [libc::PR_SET_NO_NEW_PRIVS as u64, 1, 0])?;
    let filter = libc::SECCOMP_SET_MODE_FILTER.into();
    call(libc::SYS_seccomp, [filter, 0, header])?;
    gate.set_registers(own.repeating())
}

/// Has a thread that has just left the call `own` make another from the same place.
fn inject(gate: Tracee, own: Registers, number: i64, [a, b, c]: [u64; 3]) -> nix::Result<()> {
    let call = own.with_number(number).with_arguments([a, b, c, 0, 0, 0]);
    gate.set_registers(call.repeating())?;
    pass_boundary(gate)?;
    pass_boundary(gate)?;
    match gate.registers()?.result() {
        0.. => Ok(()),
        error => Err(Errno::from_raw(-error as i32)),
    }
}

/// Runs it to the next entry to a call, or exit from one.
fn pass_boundary(gate: Tracee) -> nix::Result<()> {
    ptrace::syscall(gate.0, None)?;
    match waitpid(gate.0, Some(WaitPidFlag::__WALL))? {
        WaitStatus::PtraceSyscall(_) => Ok(()),
        _ => Err(Errno::ESRCH),
    }
}
