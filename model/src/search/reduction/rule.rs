//! The rules that rely on facts about the handlers, and what an audit says of them.

use std::fmt::{self, Display, Formatter};

use crate::terms::named;

named! {
    /// A rule that makes a search smaller, and is sound only if the handlers keep certain facts.
    Reduction as "reduction" {
        /// Every rule at once.
        All = "all",
        /// A notice that only changes the view waits until a handler asks for it.
        IdleNews = "idle-news",
        /// A packet that a guard discards goes at once.
        SpentPackets = "spent-packets",
        /// A packet for a crashed incarnation goes at once.
        EarlierLives = "earlier-lives",
        /// An input that commutes with everything is taken first, or not at all.
        NowOrNever = "now-or-never",
        /// Such an input that brings nothing new is always taken.
        HarmlessPackets = "harmless-packets",
        /// Processes that nothing else can affect go first.
        Regions = "regions",
        /// Each source is searched alone.
        SeparateStreams = "separate-streams",
        /// A run is not followed once everyone is bound to deliver.
        ForegoneDeliveries = "foregone-deliveries",
        /// With cuts, states that differ only in who is known to have what count as one.
        WhoHasWhat = "who-has-what",
    }
}

/// What became of the facts that a reduced search relied on.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Audit {
    /// The steps and pairs of steps that were checked.
    pub checks: u64,
    /// Whether the rules that remain were checked in every local state of every run. Otherwise the
    /// audit covered each step of the search, and a sample of the orders that it left out.
    pub complete: bool,
    /// The rules whose facts failed. The search was repeated without them.
    pub dropped: Vec<Dropped>,
    /// The random runs of the unreduced model that were taken as a second opinion.
    pub walks: u64,
    /// Whether one of them has a violation that a reduction hid from the search.
    pub hid: bool,
}

/// A rule that the handlers do not allow.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Dropped {
    /// The rule.
    pub rule: Reduction,
    /// The fact that fails, with the steps that show it.
    pub reason: String,
    /// False if the handlers are not at fault, and the rule merely cannot decide this instance.
    pub is_broken: bool,
}

impl Dropped {
    pub(crate) fn broken(rule: Reduction, reason: String) -> Self {
        let is_broken = true;
        Self {
            rule,
            reason,
            is_broken,
        }
    }

    pub(crate) fn unfit(rule: Reduction, reason: &str) -> Self {
        let (reason, is_broken) = (reason.into(), false);
        Self {
            rule,
            reason,
            is_broken,
        }
    }
}

impl Display for Dropped {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.rule {
            Reduction::All => write!(f, "searching without any reduction: {}", self.reason),
            rule => write!(f, "searching without `{rule}`: {}", self.reason),
        }
    }
}
