//! The core's healer with a disk that syncs at once.

use std::ops::{Deref, DerefMut};

use vcube_model::{Identity, Instance};
use vcube_proto::healing::{Config, Entry, Healer, Output, Saved};

use crate::error::{Compared, accepted, same};
use crate::store::Messages;
use crate::translate::{self, identity};

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Host {
    healer: Healer,
    saved: Saved,
    pub messages: Messages,
}

/// The model cannot tell where a message is kept, so every other durable core keeps none in memory.
fn config(instance: &Instance, me: Identity) -> Config {
    let mut config = translate::healer_config(instance, me.id);
    config.broadcast.order = translate::send_order(me.id);
    if config.durable && me.id.0.is_multiple_of(2) {
        config.retain_bytes = 0;
    }
    config
}

/// What the application is told of an entry.
fn told(entry: &Entry) -> Option<Output> {
    Some(match *entry {
        Entry::Deliver(ref message) => Output::Deliver(message.clone()),
        Entry::StreamStart { source, first } => Output::StreamStart { source, first },
        Entry::Gap {
            source,
            first,
            last,
        } => Output::Gap {
            source,
            first,
            last,
        },
        Entry::Abandoned { source, first } => Output::Abandoned { source, first },
        _ => return None,
    })
}

impl Host {
    pub fn new(instance: &Instance, me: Identity) -> Compared<Self> {
        let founders = translate::topology(instance)?;
        let mut host = Self {
            healer: accepted(Healer::new(founders, identity(me), config(instance, me)))?,
            saved: Saved::default(),
            messages: Messages::default(),
        };
        same("its first outputs", host.outputs()?, Vec::new())?;
        Ok(host)
    }

    /// Starts the core again from its disk alone.
    pub fn reboot(&mut self, instance: &Instance, me: Identity) -> Compared {
        let (founders, config) = (translate::topology(instance)?, config(instance, me));
        self.healer = accepted(Healer::resume(founders, identity(me), config, &self.saved))?;
        Ok(())
    }

    /// Serves the writes and loads of one step, and gives its other outputs.
    ///
    /// The write must come first, and must note all that the application is told.
    pub fn outputs(&mut self) -> Compared<Vec<Output>> {
        let (mut outputs, mut noted) = (Vec::new(), Vec::new());
        while let Some(output) = self.healer.poll_output() {
            match output {
                Output::Write(write) => {
                    same("the write's number", write.number, self.saved.writes + 1)?;
                    self.saved.apply(&write);
                    self.messages.apply(&write);
                    noted.extend(write.entries.iter().filter_map(told));
                    if !outputs.is_empty() {
                        return Err(format!("{outputs:?} comes before {write:?}"));
                    }
                }
                Output::Load(after) => {
                    accepted(self.healer.handle_loaded(after, self.messages.after(after)))?;
                }
                output => outputs.push(output),
            }
        }
        let is_told = |output: &&Output| {
            use Output::{Abandoned, Deliver, Gap, StreamStart};
            matches!(
                output,
                Deliver(_) | StreamStart { .. } | Gap { .. } | Abandoned { .. }
            )
        };
        if self.saved.writes > 0 {
            let all = outputs.iter().filter(is_told).cloned().collect();
            same("the events on disk", noted, all)?;
        }
        Ok(outputs)
    }
}

impl Deref for Host {
    type Target = Healer;

    fn deref(&self) -> &Healer {
        &self.healer
    }
}

impl DerefMut for Host {
    fn deref_mut(&mut self) -> &mut Healer {
        &mut self.healer
    }
}
