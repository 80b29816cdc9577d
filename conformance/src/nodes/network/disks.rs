//! The hosts' disks, which sync late and lose what they have not synced.

use std::time::Duration;

use vcube_proto::node::{Machine, Saved, Write};

use super::{Event, Host, Network, STEP, Trouble};
use crate::store::Messages;

#[derive(Default)]
pub struct Disk {
    unsynced: Vec<Write>,
    saved: Option<Saved>,
    synced: Messages,
    /// With those that are not synced, which a read sees too.
    pub messages: Messages,
}

/// A host that is down, and will come back with its disk.
pub struct Rebooting {
    until: Duration,
    host: Host,
}

impl Disk {
    pub fn is_busy(&self) -> bool {
        !self.unsynced.is_empty()
    }

    pub fn is_resumable(&self) -> bool {
        self.saved.is_some()
    }
}

impl Network {
    /// What follows a write cannot be judged until it is known whether the write survives.
    pub(super) fn write(&mut self, index: usize, write: Write) {
        if write.core.is_some() {
            // It follows the record of its own step.
            let place = self.events.len().saturating_sub(1);
            self.events.insert(place, Event::Unsynced(index));
        }
        let host = self.hosts.get_mut(&index).expect("it has just written");
        write
            .core
            .iter()
            .for_each(|core| host.disk.messages.apply(core));
        host.disk.unsynced.push(write);
    }

    /// Syncs the writes of the earlier steps.
    pub(super) fn sync(&mut self, index: usize) {
        if self.wires.has(Trouble::SlowDisk(index)) {
            return;
        }
        let Host { disk, machine, .. } = self.hosts.get_mut(&index).expect("it runs");
        for write in disk.unsynced.drain(..) {
            Saved::apply(&mut disk.saved, &write);
            write.core.iter().for_each(|core| disk.synced.apply(core));
            machine.handle_synced(write.number);
        }
        self.settle(index);
    }

    /// Lets the host's steps stand.
    pub(super) fn settle(&mut self, index: usize) {
        (self.events).retain(|event| !matches!(event, Event::Unsynced(at) if *at == index));
    }

    /// Cuts the host's power for this many steps. One with nothing to resume from restarts.
    ///
    /// For the model, the reboot comes in the place of the first step that was not synced.
    pub fn reboot(&mut self, index: usize, steps: u32) {
        let is_running = |host: &&Host| host.stop.is_none();
        match self.hosts.get(&index).filter(is_running) {
            None => return,
            Some(host) if !host.disk.is_resumable() => return self.restart(index),
            Some(_) => {}
        }
        let mut host = self.hosts.remove(&index).expect("it runs");
        let me = host.machine.identity();
        let is_first = |event: &Event| matches!(event, Event::Unsynced(at) if *at == index);
        let place = self.events.iter().position(is_first);
        let mut later = self.events.split_off(place.unwrap_or(self.events.len()));
        later.retain(|event| !matches!(event, Event::Record(of, _) if *of == me));
        self.events.push(Event::Reboot(me));
        self.events.append(&mut later);
        self.settle(index);
        self.wires.unplug(index);
        host.disk.unsynced.clear();
        host.disk.messages = host.disk.synced.clone();
        let until = self.now + steps * STEP;
        self.rebooting.insert(index, Rebooting { until, host });
    }

    pub(super) fn resume_where_due(&mut self) {
        let now = self.now;
        let due = self.rebooting.extract_if(.., |_, it| it.until <= now);
        for (index, Rebooting { host: old, .. }) in due.collect::<Vec<_>>() {
            let saved = old.disk.saved.clone().expect("it was resumable");
            let config = self.config_of(saved.node.me.id);
            let machine = Machine::resume(self.topology, saved, self.settings, config);
            let mut host = Host::new(machine.expect("it wrote that itself"), now);
            (host.deliveries, host.disk) = (old.deliveries, old.disk);
            self.plug(index, host);
        }
    }

    pub fn is_rebooting(&self) -> bool {
        !self.rebooting.is_empty()
    }
}

impl Rebooting {
    pub fn into_host(self) -> Host {
        self.host
    }
}
