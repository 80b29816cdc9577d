//! The registers and memory of a stopped thread.

use nix::errno::Errno;
use nix::libc::user_regs_struct;
use nix::sys::ptrace::{self, AddressType};
use nix::unistd::Pid;

use crate::fault::Fault;

pub const WORD: u64 = 8;

/// The length of the `syscall` instruction.
const SYSCALL_BYTES: u64 = 2;

/// An address in the program's memory.
pub type Address = u64;

/// A traced thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tracee(pub Pid);

impl Tracee {
    pub fn registers(self) -> nix::Result<Registers> {
        ptrace::getregs(self.0).map(Registers)
    }

    pub fn set_registers(self, registers: Registers) -> nix::Result<()> {
        ptrace::setregs(self.0, registers.0)
    }

    /// Sets what its current call returns.
    pub fn set_result(self, result: i64) -> nix::Result<()> {
        self.set_registers(self.registers()?.skipping(result))
    }

    pub fn word(self, at: Address) -> nix::Result<u64> {
        let word = ptrace::read(self.0, at as AddressType).map_err(bad_address)?;
        Ok(word.cast_unsigned())
    }

    pub fn set_word(self, at: Address, word: u64) -> nix::Result<()> {
        ptrace::write(self.0, at as AddressType, word.cast_signed()).map_err(bad_address)
    }

    /// Touches only aligned words, since the bytes after the last may be unmapped.
    pub fn write(self, mut at: Address, mut bytes: &[u8]) -> nix::Result<()> {
        while !bytes.is_empty() {
            let offset = (at % WORD) as usize;
            let (head, rest) = bytes.split_at(bytes.len().min(WORD as usize - offset));
            let start = at - at % WORD;
            let mut word = match head.len() as u64 {
                WORD => [0; WORD as usize],
                _ => self.word(start)?.to_le_bytes(),
            };
            word[offset..][..head.len()].copy_from_slice(head);
            self.set_word(start, u64::from_le_bytes(word))?;
            (at, bytes) = (start + WORD, rest);
        }
        Ok(())
    }
}

/// ptrace reports a bad address in two ways.
fn bad_address(error: Errno) -> Errno {
    match error {
        Errno::EIO => Errno::EFAULT,
        error => error,
    }
}

/// What a call returns when it fails with `error`.
pub const fn failure(error: Errno) -> i64 {
    -(error as i64)
}

/// A thread's registers, seen as a system call.
#[derive(Clone, Copy)]
pub struct Registers(pub user_regs_struct);

impl Registers {
    pub fn number(&self) -> i64 {
        self.0.orig_rax.cast_signed()
    }

    pub fn arguments(&self) -> [u64; 6] {
        let it = &self.0;
        [it.rdi, it.rsi, it.rdx, it.r10, it.r8, it.r9]
    }

    pub fn result(&self) -> i64 {
        self.0.rax.cast_signed()
    }

    pub fn with_number(mut self, number: i64) -> Self {
        self.0.orig_rax = number.cast_unsigned();
        self
    }

    pub fn with_arguments(mut self, arguments: [u64; 6]) -> Self {
        let it = &mut self.0;
        [it.rdi, it.rsi, it.rdx, it.r10, it.r8, it.r9] = arguments;
        self
    }

    pub fn with_argument(self, place: usize, value: u64) -> Self {
        let mut arguments = self.arguments();
        arguments[place] = value;
        self.with_arguments(arguments)
    }

    pub fn with_result(mut self, result: i64) -> Self {
        self.0.rax = result.cast_unsigned();
        self
    }

    /// The kernel neither makes nor restarts the call, which returns `result`.
    pub fn skipping(self, result: i64) -> Self {
        self.with_number(-1).with_result(result)
    }

    /// The thread goes back to make the call anew.
    pub fn repeating(mut self) -> Self {
        self.0.rip -= SYSCALL_BYTES;
        self.skipping(self.number())
    }
}

impl From<Errno> for Fault {
    fn from(error: Errno) -> Self {
        Self::Tracing(error.into())
    }
}
