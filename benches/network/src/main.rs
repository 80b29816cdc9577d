//! The VCube node beside libp2p gossipsub and one-to-all: 16 processes on loopback, 256-byte
//! messages. It needs Linux, for `ss` and `/proc`.
//!
//! With no argument it runs everything. `compare` and `memory` run one part each, and `windows`
//! shows how gossipsub's throughput depends on the one parameter that the benchmark picks for it.

mod fleet;
mod gossip;
mod one_to_all;
mod scenarios;
mod worker;

use std::error::Error;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const NODES: usize = 16;
const MESSAGE_SIZE: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum System {
    Vcube,
    /// With `refusal_timeout_ms = 0`.
    VcubeEager,
    OneToAll,
    Gossipsub,
    /// With flood publishing off, so the source sends only to its mesh.
    GossipsubMesh,
}

impl System {
    const ALL: [Self; 5] = [
        Self::Vcube,
        Self::VcubeEager,
        Self::OneToAll,
        Self::Gossipsub,
        Self::GossipsubMesh,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Vcube => "vcube",
            Self::VcubeEager => "vcube, `refusal_timeout_ms = 0`",
            Self::OneToAll => "one-to-all",
            Self::Gossipsub => "gossipsub",
            Self::GossipsubMesh => "gossipsub, no flood publishing",
        }
    }

    fn is_gossip(self) -> bool {
        matches!(self, Self::Gossipsub | Self::GossipsubMesh)
    }
}

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        [] => scenarios::compare().and_then(|()| scenarios::memory()),
        ["compare"] => scenarios::compare(),
        ["memory"] => scenarios::memory(),
        ["windows"] => scenarios::windows(),
        ["worker", system, file, id] => {
            worker::run(System::ALL[system.parse::<usize>()?], file, id.parse()?)
        }
        _ => Err("usage: vcube-network-bench [compare | memory | windows]".into()),
    }
}
