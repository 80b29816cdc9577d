//! How much memory this process holds, and how much more it may take.

use std::fs;
use std::path::Path;

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

/// What a machine that tells nothing of its memory is taken to have free.
const ASSUMED_FREE: u64 = 2 << 30;

/// The address space that a thread takes before it does anything: its stack, and glibc's arena.
const ADDRESSES_PER_THREAD: u64 = 66 << 20;

/// The writable memory to allow for a thread: its stack, its table of recent states, and what it can
/// allocate before the watchdog looks again.
const DATA_PER_THREAD: u64 = 32 << 20;

/// What a search can allocate while a busy machine keeps the watchdog waiting.
const LATE_LOOK: u64 = 256 << 20;

/// What a search needs to wind up once it has been told to stop, a few threads included.
const RESERVE: u64 = 12 << 20;

/// The bytes that a check may add to this process by default: nine tenths of the least that the
/// machine, the process's cgroups and its resource limits leave.
pub fn spare_memory() -> u64 {
    Gauge::new().spare()
}

/// What this process holds, in bytes. Zero where the system does not tell.
#[derive(Clone, Copy, Default)]
pub(super) struct Usage {
    pub resident: u64,
    /// Its address space, which is what `ulimit -v` bounds.
    pub mapped: u64,
    /// The writable part, which is what `ulimit -d` bounds. Threads' stacks count in full.
    data: u64,
}

pub(super) struct Gauge {
    machine: System,
    address_limit: Option<u64>,
    data_limit: Option<u64>,
}

impl Gauge {
    pub fn new() -> Self {
        Self {
            machine: System::new(),
            address_limit: resource_limits().0,
            data_limit: resource_limits().1,
        }
    }

    pub fn usage(&mut self) -> Usage {
        let Ok(me) = sysinfo::get_current_pid() else {
            return Usage::default();
        };
        let what = ProcessRefreshKind::nothing().without_tasks().with_memory();
        self.machine
            .refresh_processes_specifics(ProcessesToUpdate::Some(&[me]), false, what);
        (self.machine.process(me)).map_or_else(Usage::default, |process| Usage {
            resident: process.memory(),
            mapped: process.virtual_memory(),
            data: (self.data_limit.and_then(|_| data_segment())).unwrap_or(process.memory()),
        })
    }

    /// See [`spare_memory`].
    pub fn spare(&mut self) -> u64 {
        self.machine.refresh_memory();
        let (usage, machine) = (self.usage(), &self.machine);
        let bounds = [cgroup_free(Path::new("/")), self.room(usage)];
        let free = machine_free(machine.available_memory(), machine.total_memory());
        bounds.into_iter().flatten().fold(free, u64::min) / 10 * 9
    }

    /// What can safely be added to the address space, and to its writable part, where those are
    /// limited. An allocation past a limit aborts the process, so some is kept back.
    fn rooms(&self, usage: Usage) -> [Option<u64>; 2] {
        let room = |limit: u64, used: u64, slack: u64| {
            (limit - slack.max(limit / 10)).saturating_sub(used + RESERVE)
        };
        // An address space has slack in its arenas, which are mapped long before they are used.
        let data_room = |limit| room(limit, usage.data, LATE_LOOK.min(limit / 5 * 2));
        [
            self.address_limit.map(|limit| room(limit, usage.mapped, 0)),
            self.data_limit.map(data_room),
        ]
    }

    /// The lesser of the two.
    pub fn room(&self, usage: Usage) -> Option<u64> {
        self.rooms(usage).into_iter().flatten().min()
    }

    /// As many of `wanted` threads as leave half of the room for states.
    pub fn threads_that_fit(&mut self, wanted: usize) -> usize {
        let usage = self.usage();
        let [addresses, data] = self.rooms(usage).map(|room| room.unwrap_or(u64::MAX) / 2);
        let most = (addresses / ADDRESSES_PER_THREAD).min(data / DATA_PER_THREAD);
        most.clamp(1, wanted as u64) as usize
    }
}

/// The size of the data segment, where the system tells.
fn data_segment() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|it| it.strip_prefix("VmData:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}

/// The limits on the address space and on the data segment.
#[cfg(any(target_os = "linux", target_os = "freebsd"))]
fn resource_limits() -> (Option<u64>, Option<u64>) {
    use rustix::process::{Resource, getrlimit};
    (
        getrlimit(Resource::As).current,
        getrlimit(Resource::Data).current,
    )
}

/// Other systems have no such limits, or do not enforce them.
#[cfg(not(any(target_os = "linux", target_os = "freebsd")))]
fn resource_limits() -> (Option<u64>, Option<u64>) {
    (None, None)
}

/// What to make of the system's readings. A missing one is 0.
fn machine_free(available: u64, total: u64) -> u64 {
    match total {
        0 => ASSUMED_FREE,
        // macOS keeps memory full, and gives up what it can compress or drop when it is asked.
        _ if available < total / 64 => total / 4,
        _ => available,
    }
}

/// The least that is left in this process's cgroup or one above it, by the files under `root`.
/// File caches count as free, since the kernel drops them before it kills.
fn cgroup_free(root: &Path) -> Option<u64> {
    let memberships = fs::read_to_string(root.join("proc/self/cgroup")).ok()?;
    let free_in = |membership: &str| {
        let (controllers, path) = membership.split_once(':')?.1.split_once(':')?;
        let (mount, limit_file, used_key) = match controllers {
            "" => ("sys/fs/cgroup", "memory.max", "anon "),
            _ if controllers.split(',').any(|name| name == "memory") => (
                "sys/fs/cgroup/memory",
                "memory.limit_in_bytes",
                "total_rss ",
            ),
            _ => return None,
        };
        // A container may see only the top of the path, with its own cgroup mounted there.
        let groups = Path::new(path.trim_start_matches('/')).ancestors();
        let free = groups.filter_map(|group| {
            let read = |name| fs::read_to_string(root.join(mount).join(group).join(name)).ok();
            let limit: u64 = read(limit_file)?.trim().parse().ok()?;
            let statistics = read("memory.stat").unwrap_or_default();
            let mut lines = statistics.lines();
            let used = lines.find_map(|line| line.strip_prefix(used_key)?.parse().ok());
            Some(limit.saturating_sub(used.unwrap_or(0)))
        });
        free.min()
    };
    memberships.lines().filter_map(free_in).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reading_that_is_missing_or_near_zero_is_not_believed() {
        assert_eq!(machine_free(5 << 30, 16 << 30), 5 << 30);
        assert_eq!(machine_free(0, 16 << 30), 4 << 30);
        assert_eq!(machine_free(30 << 20, 16 << 30), 4 << 30);
        assert_eq!(machine_free(0, 0), ASSUMED_FREE);
    }

    fn free_with(memberships: &str, files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        };
        write("proc/self/cgroup", memberships);
        for (path, text) in files {
            write(&format!("sys/fs/cgroup/{path}"), text);
        }
        cgroup_free(root.path())
    }

    #[test]
    fn the_tightest_cgroup_above_the_process_counts() {
        let nested = [
            ("ci/job/memory.max", "max\n"),
            ("ci/memory.max", "1000\n"),
            ("ci/memory.stat", "anon_thp 7\nanon 300\nfile 600\n"),
            ("memory.max", "9000\n"),
            ("other/memory.max", "5\n"),
        ];
        assert_eq!(free_with("0::/ci/job\n", &nested), Some(700));
        assert_eq!(free_with("0::/not/mounted\n", &nested), Some(9000));
        assert_eq!(free_with("0::/ci/job\n", &nested[..1]), None);

        let version_1 = [
            ("memory/job/memory.limit_in_bytes", "500\n"),
            ("memory/job/memory.stat", "rss 1\ntotal_rss 100\n"),
            ("memory/memory.limit_in_bytes", "9223372036854771712\n"),
        ];
        let memberships = "5:cpu:/other\n4:memory:/job\n0::/\n";
        assert_eq!(free_with(memberships, &version_1), Some(400));
    }
}
