//! The words that the command line takes for the simulator's choices.

use clap::ValueEnum;

/// Options of both a single run and the plots.
#[derive(clap::Args)]
pub struct Common {
    /// What a broadcast promises when its source crashes
    #[arg(long, default_value = "best-effort", ignore_case = true)]
    pub protocol: Protocol,
    /// The order in which a process sends the copies of a message
    #[arg(long, default_value = "ascending", ignore_case = true)]
    pub order: Order,
    /// Decides everything that is random
    #[arg(long, default_value_t = 0)]
    pub seed: u64,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    #[value(alias = "table")]
    Text,
    Json,
    Csv,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Strategy {
    /// The autonomic tree: the protocol core that the node runs
    Atree,
    /// The source sends to everyone
    All,
    /// A tree built by flooding, reused until a crash and then built again
    Natree,
}

impl From<Strategy> for vcube_sim::Strategy {
    fn from(strategy: Strategy) -> Self {
        match strategy {
            Strategy::Atree => Self::Atree,
            Strategy::All => Self::All,
            Strategy::Natree => Self::Natree,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Protocol {
    BestEffort,
    Reliable,
}

impl From<Protocol> for vcube_sim::Protocol {
    fn from(protocol: Protocol) -> Self {
        match protocol {
            Protocol::BestEffort => Self::BestEffort,
            Protocol::Reliable => Self::Reliable,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Order {
    /// Smallest cluster or lowest id first: our fit to the results of the paper, which gives no order
    Ascending,
    /// Largest cluster or highest id first
    LargestFirst,
    /// A new random order every time
    Shuffled,
}

impl From<Order> for vcube_sim::SendOrder {
    fn from(order: Order) -> Self {
        match order {
            Order::Ascending => Self::Ascending,
            Order::LargestFirst => Self::LargestFirst,
            Order::Shuffled => Self::Shuffled,
        }
    }
}
