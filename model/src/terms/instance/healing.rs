//! The bounds of an instance whose processes heal.

use super::{Instance, InstanceError, MAX_MESSAGES, OnGap, Variant};
use crate::terms::{Fault, Id};

/// The most cuts, reboots or sidelinings.
const MAX_UPSETS: u32 = 255;
const MAX_LATE: u32 = 65_535;

impl Instance {
    /// Whether the processes are [`Healer`](crate::healing::Healer)s, as they are with cuts,
    /// reboots, joins, retirements or sidelines.
    pub fn heals(&self) -> bool {
        self.healing_budgets().iter().any(|it| it.1 > 0)
    }

    /// Whether `id` has a disk, so that it may reboot.
    pub fn is_durable(&self, id: Id) -> bool {
        self.reboots > 0 && (self.may_reboot.as_ref()).is_none_or(|ids| ids.contains(&id))
    }

    /// How many ids run from the start. The others are vacant until they join.
    pub fn founders(&self) -> u32 {
        self.n.saturating_sub(self.joins)
    }

    /// The options for disks, members and sidelining that are set, as `vcube check` spells them.
    pub fn cluster_options(&self) -> impl Iterator<Item = String> + use<> {
        let counts = self.healing_budgets().into_iter().skip(1);
        let ids = |ids: &Vec<Id>| Vec::from_iter(ids.iter().map(Id::to_string)).join(",");
        (counts.filter(|it| it.1 > 0))
            .map(|(name, count)| format!("--{name} {count}"))
            .chain((self.may_reboot.as_ref()).map(|it| format!("--may-reboot {}", ids(it))))
            .chain(self.brief_haves.then(|| "--brief-haves".to_owned()))
    }

    /// Whether some life can start after the others.
    pub(crate) fn has_newcomers(&self) -> bool {
        self.recoveries > 0 || self.joins > 0
    }

    /// The name and value of each budget that only healers have.
    fn healing_budgets(&self) -> [(&'static str, u32); 5] {
        [
            ("cuts", self.cuts),
            ("reboots", self.reboots),
            ("joins", self.joins),
            ("retirements", self.retirements),
            ("sidelines", self.sidelines),
        ]
    }

    /// The first of those that is above 0.
    pub(crate) fn healing_budget(&self) -> Option<&'static str> {
        let mut budgets = self.healing_budgets().into_iter();
        budgets.find(|it| it.1 > 0).map(|it| it.0)
    }

    pub(super) fn validate_healing(&self) -> Result<(), InstanceError> {
        use InstanceError as Error;
        Error::unless_within("cuts", self.cuts, 0..=MAX_UPSETS)?;
        Error::unless_within("reboots", self.reboots, 0..=MAX_UPSETS)?;
        Error::unless_within("joins", self.joins, 0..=self.n - 1)?;
        Error::unless_within("retirements", self.retirements, 0..=self.n - 1)?;
        Error::unless_within("sidelines", self.sidelines, 0..=MAX_UPSETS)?;
        Error::unless_within("late", self.late, 0..=MAX_LATE)?;
        Error::unless_within("retain", self.retain.unwrap_or(0), 0..=MAX_MESSAGES)?;
        Error::unless(self.severed <= self.cuts, || {
            let (severed, cuts) = (self.severed, self.cuts);
            format!("severed is {severed}, but each needs a cut, and cuts is {cuts}")
        })?;
        if let Some(ids) = &self.may_reboot {
            self.validate_ids("may-reboot", ids)?;
            Error::unless(self.reboots > 0, || "may-reboot needs reboots".into())?;
        }
        Error::unless(!self.brief_haves || self.late > 0, || {
            "brief-haves needs late, as only a HAVE that is in flight can be brief".into()
        })?;
        let Some(budget) = self.healing_budget() else {
            let is_unset = (self.late, self.retain, self.on_gap) == (0, None, OnGap::default());
            return Error::unless(is_unset, || {
                "late, retain and on-gap need cuts, reboots, joins, retirements or sidelines".into()
            });
        };
        if let Some(option) = self.cluster_options().next() {
            return Error::unless(self.is_repaired_broadcast(), || {
                format!("`{option}` needs a `repaired` broadcast")
            });
        }
        let is_paper_alone = self.is_broadcast()
            && self.variant == Variant::Paper
            && self.fault == Some(Fault::NoCatchUp);
        Error::unless(self.is_repaired_broadcast() || is_paper_alone, || {
            format!(
                "{budget} need a `repaired` broadcast; to see `paper` under a wrong suspicion, add \
                 the fault `no-catch-up`"
            )
        })
    }
}
