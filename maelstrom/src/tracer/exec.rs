//! Closes the ways in which a program could learn the time, or be lucky, without a system call.

use std::fs;

use nix::libc;
use nix::unistd::Pid;
use rand::Rng;

use super::clock::Clock;
use super::tracee::{Tracee, WORD};

/// Linux gives no process an id this high, so an alias never names a stranger.
const FIRST_ALIAS: i64 = 1 << 23;

/// The runtimes that mix their process id into the seed of their random numbers.
const SEEDED_BY_ID: [&str; 2] = ["node", "ruby"];

/// Edits the auxiliary vector of a program that has just been loaded. Without the vDSO it must ask
/// the kernel for the time, and the bytes that seed its hash tables become ours.
pub fn prepare(tracee: Tracee, random: &mut impl Rng) -> nix::Result<()> {
    // The stack holds the count of arguments, then them and the environment, each ended by a null.
    let stack = tracee.registers()?.0.rsp;
    let mut at = stack + WORD * (tracee.word(stack)? + 2);
    while tracee.word(at)? != 0 {
        at += WORD;
    }
    at += WORD;
    loop {
        match tracee.word(at)? {
            libc::AT_NULL => return Ok(()),
            libc::AT_SYSINFO_EHDR => tracee.set_word(at, libc::AT_IGNORE)?,
            libc::AT_RANDOM => {
                tracee.write(tracee.word(at + WORD)?, &random.random::<[u8; 16]>())?
            }
            _ => {}
        }
        at += 2 * WORD;
    }
}

/// The id to tell `process` in place of its own, if it needs one to replay. Others keep their own,
/// as copies that run side by side may name files by it.
pub fn alias(process: Pid, random: &mut impl Rng) -> Option<i64> {
    let program = fs::read_link(format!("/proc/{process}/exe")).ok()?;
    let name = program.file_name()?.to_str()?;
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
    (SEEDED_BY_ID.contains(&stem.trim_end_matches("js")))
        .then(|| random.random_range(FIRST_ALIAS..2 * FIRST_ALIAS))
}

/// If a thread has faulted on reading the cycle counter, gives it the clock instead and says so.
/// Go seeds the order of its maps with that counter.
pub fn read_counter(tracee: Tracee, clock: &mut Clock) -> nix::Result<bool> {
    let mut registers = tracee.registers()?;
    let it = &mut registers.0;
    match tracee.word(it.rip).map(u64::to_le_bytes) {
        Ok([0x0F, 0x31, ..]) => it.rip += 2,
        // `rdtscp` also names the core.
        Ok([0x0F, 0x01, 0xF9, ..]) => (it.rip, it.rcx) = (it.rip + 3, 0),
        _ => return Ok(false),
    }
    let cycles = clock.read().as_nanos() as u64;
    (it.rdx, it.rax) = (cycles >> 32, cycles & u64::from(u32::MAX));
    tracee.set_registers(registers).map(|()| true)
}
