//! What the network and the operator can do to nodes.

use std::fmt::{self, Display, Formatter};

use itertools::Itertools;
use vcube_model::{Id, Instance};

use super::network::Trouble;

/// Too few steps for any timeout to pass.
const BRIEF: u32 = 4;
/// Enough for all of them.
const LONG: u32 = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Upset {
    /// A trouble that lasts for this many steps.
    Lasting(Trouble, u32),
    /// The connections between two nodes close, and what is in flight on them is lost.
    Reset([usize; 2]),
    Kill(usize),
    /// The node is killed if it runs, and its next life starts at once.
    Restart(usize),
    /// A node with a disk comes back soon after.
    Leave(usize),
    /// The node loses its power, and comes back after this many steps.
    Reboot(usize, u32),
    /// The first's file says that the second is retired.
    Retire([usize; 2]),
}

impl Upset {
    /// An id past the founders joins by its first restart.
    pub fn all(instance: &Instance) -> Vec<Self> {
        let (nodes, mut all) = (0..instance.n as usize, Vec::new());
        for node in nodes.clone() {
            let troubles = [Trouble::Pause(node), Trouble::Stall(node)];
            all.extend(troubles.map(|trouble| Self::Lasting(trouble, LONG)));
            all.extend([Self::Kill(node), Self::Restart(node), Self::Leave(node)]);
            if instance.is_durable(Id(node as u32)) {
                all.extend([0, BRIEF, LONG].map(|steps| Self::Reboot(node, steps)));
                all.extend(
                    [BRIEF, LONG].map(|steps| Self::Lasting(Trouble::SlowDisk(node), steps)),
                );
            }
        }
        for (a, b) in nodes.tuple_combinations() {
            all.extend([Self::Reset([a, b]), Self::Lasting(Trouble::cut(a, b), LONG)]);
            for way in [[a, b], [b, a]] {
                all.extend((instance.retirements > 0).then_some(Self::Retire(way)));
                all.push(Self::Lasting(Trouble::Refuse(way), BRIEF));
                all.extend([BRIEF, LONG].map(|steps| Self::Lasting(Trouble::Delay(way), steps)));
            }
        }
        all
    }

    /// Cuts the ids below `border` off from the others.
    pub fn partition(n: u32, border: u32, steps: u32) -> impl Iterator<Item = Self> {
        let links = (0..border as usize).cartesian_product(border as usize..n as usize);
        links.map(move |(a, b)| Self::Lasting(Trouble::cut(a, b), steps))
    }
}

impl Display for Upset {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Lasting(trouble, steps) => {
                match trouble {
                    Trouble::Cut([a, b]) => write!(f, "the link between {a} and {b} is cut"),
                    Trouble::Delay([a, b]) => write!(f, "all from {a} to {b} is delayed"),
                    Trouble::Refuse([a, b]) => write!(f, "{a}'s connections to {b} are refused"),
                    Trouble::Pause(node) => write!(f, "{node} is paused"),
                    Trouble::SlowDisk(node) => write!(f, "{node}'s disk syncs nothing"),
                    Trouble::Stall(node) => write!(f, "{node}'s application is stalled"),
                }?;
                write!(f, " for {steps} steps")
            }
            Self::Reset([a, b]) => write!(f, "the connections between {a} and {b} are reset"),
            Self::Kill(node) => write!(f, "{node} is killed"),
            Self::Restart(node) => write!(f, "{node} is restarted"),
            Self::Reboot(node, steps) => write!(f, "{node} has no power for {steps} steps"),
            Self::Retire([at, id]) => write!(f, "{at} is told that {id} is retired"),
            Self::Leave(node) => write!(f, "{node} is asked to leave"),
        }
    }
}
