//! An instance, described without the model crate so that the peers owe nothing to it.

use itertools::Itertools;

/// What to search. The strings are the values of the options of `vcube check`.
#[derive(Clone, Debug)]
pub struct Instance {
    pub protocol: &'static str,
    pub variant: &'static str,
    pub n: u32,
    pub crashes: u32,
    pub recoveries: u32,
    pub may_crash: Vec<u32>,
    pub sources: Vec<u32>,
    pub messages: u32,
    pub channels: &'static str,
    pub properties: Vec<&'static str>,
}

impl Instance {
    /// One crash of anyone, one message from 0, unordered channels and the protocol's properties.
    pub fn new(protocol: &'static str, variant: &'static str, n: u32) -> Self {
        let mut properties = vec!["lemma1", "no-creation"];
        if protocol != "tree" {
            properties.extend(["validity", "no-duplication", "fifo-order"]);
            properties.extend(["completion", "no-leak"]);
        }
        if protocol == "reliable" {
            properties.push("agreement");
        }
        Self {
            protocol,
            variant,
            n,
            crashes: 1,
            recoveries: 0,
            may_crash: (0..n).collect(),
            sources: vec![0],
            messages: 1,
            channels: "unordered",
            properties,
        }
    }

    pub fn crashes(self, crashes: u32) -> Self {
        Self { crashes, ..self }
    }

    /// Allows restarts, and adds the properties of rejoining.
    pub fn recoveries(self, recoveries: u32) -> Self {
        Self { recoveries, ..self }
            .also("rejoin-delivery")
            .also("rejoin-order")
            .also("rejoin-broadcast")
            .also("join-completion")
    }

    pub fn may_crash(self, ids: &[u32]) -> Self {
        let may_crash = ids.to_vec();
        Self { may_crash, ..self }
    }

    pub fn sources(self, ids: &[u32]) -> Self {
        let sources = ids.to_vec();
        Self { sources, ..self }
    }

    pub fn messages(self, messages: u32) -> Self {
        Self { messages, ..self }
    }

    pub fn fifo(self) -> Self {
        let channels = "fifo";
        Self { channels, ..self }
    }

    /// Checks `property` as well.
    pub fn also(mut self, property: &'static str) -> Self {
        self.properties.push(property);
        self
    }

    /// Checks `property` alone.
    pub fn only(self, property: &'static str) -> Self {
        let properties = vec![property];
        Self { properties, ..self }
    }

    /// The arguments of `vcube` that search it, followed by `options`.
    pub fn arguments(&self, options: &[&str]) -> Vec<String> {
        let own = [
            "check".to_owned(),
            format!("--protocol={}", self.protocol),
            format!("--variant={}", self.variant),
            format!("-n={}", self.n),
            format!("--crashes={}", self.crashes),
            format!("--recoveries={}", self.recoveries),
            format!("--may-crash={}", self.may_crash.iter().join(",")),
            format!("--sources={}", self.sources.iter().join(",")),
            format!("--messages={}", self.messages),
            format!("--channels={}", self.channels),
        ];
        let properties = self.properties.iter().map(|p| format!("--property={p}"));
        let options = options.iter().map(ToString::to_string);
        own.into_iter().chain(properties).chain(options).collect()
    }
}
