//! What the handlers are told about the system that they run in.

use std::sync::Arc;

use crate::terms::{
    Fault, Id, Identity, Instance, InstanceError, MAX_LARGE_PROCESSES, MAX_PROCESSES, MessageId,
    Protocol, Seq, Topology, Variant,
};

/// What every process of a system has in common: the algorithm and the topology.
#[derive(Clone, Debug)]
pub struct Rules {
    pub(crate) instance: Instance,
    pub(crate) topology: Arc<Topology>,
    #[cfg(test)]
    pub(crate) planted: Option<super::process::planted::Bug>,
}

impl Rules {
    /// The rules of `instance`. A process on its own is not held to the instance's budgets.
    pub fn new(instance: &Instance) -> Result<Self, InstanceError> {
        Self::up_to(instance, MAX_PROCESSES)
    }

    /// Like [`Rules::new`], for up to [`MAX_LARGE_PROCESSES`].
    pub fn large(instance: &Instance) -> Result<Self, InstanceError> {
        Self::up_to(instance, MAX_LARGE_PROCESSES)
    }

    fn up_to(instance: &Instance, max_n: u32) -> Result<Self, InstanceError> {
        instance.validate_up_to(max_n)?;
        Ok(Self {
            instance: instance.clone(),
            topology: Arc::new(Topology::of(instance.n)),
            #[cfg(test)]
            planted: None,
        })
    }

    /// What is modelled.
    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    /// The instance's topology.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    /// The last data message that each life of `id` broadcasts, or 0.
    pub(crate) fn quota(&self, id: Id) -> Seq {
        Seq(u64::from(self.instance.messages) * u64::from(self.instance.sources.contains(&id)))
    }

    pub(crate) fn has(&self, fault: Fault) -> bool {
        self.instance.fault == Some(fault)
    }

    /// The first message of the first source.
    pub(crate) fn first_message(&self) -> MessageId {
        let (source, seq) = (Identity::founder(self.instance.sources[0]), Seq::FIRST);
        MessageId { source, seq }
    }

    pub(crate) fn is_reliable(&self) -> bool {
        self.instance.protocol == Protocol::Reliable
    }

    pub(crate) fn is_literal(&self) -> bool {
        self.instance.variant == Variant::Literal
    }
}
