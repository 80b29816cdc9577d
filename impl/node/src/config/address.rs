//! Where a node can be reached.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use rustls::pki_types::DnsName;

const BAD_PORT: &str = "the port must be a number from 1 to 65535";

/// A host and a port: `10.0.0.1:7000`, `[::1]:7000` or `db1.example.org:7000`.
///
/// A host name is looked up again for every connection, so a node may come back at another IP address.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    host: String,
    port: u16,
}

/// Why a text is not an [`Address`].
#[derive(Debug, thiserror::Error)]
#[error("`{text}` is not an address: {cause}")]
pub struct AddressError {
    text: String,
    cause: &'static str,
}

impl AddressError {
    fn new(text: &str, cause: &'static str) -> Self {
        let text = vcube_text::printable(text);
        Self { text, cause }
    }
}

impl Address {
    /// The host name or IP address, with no brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The TCP port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Parses an address at which to listen. There, port 0 asks for any free port.
    pub fn to_listen(text: &str) -> Result<Self, AddressError> {
        Self::parse(text.trim()).map_err(|cause| AddressError::new(text, cause))
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        let (host, port) = text.rsplit_once(':').ok_or("write it as HOST:PORT")?;
        let host = match host.strip_prefix('[').and_then(|h| h.strip_suffix(']')) {
            Some(inner) => {
                let ip: Ipv6Addr = inner.parse().map_err(|_| "brackets hold an IPv6 address")?;
                ip.to_string()
            }
            None if host.contains(':') => return Err("write IPv6 as [ADDRESS]:PORT"),
            None if host.parse::<IpAddr>().is_ok() || DnsName::try_from(host).is_ok() => {
                host.to_ascii_lowercase()
            }
            None => return Err("the host is neither an IP address nor a host name"),
        };
        let port = port.parse().map_err(|_| BAD_PORT)?;
        Ok(Self { host, port })
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        match Self::to_listen(text)? {
            Self { port: 0, .. } => Err(AddressError::new(text, BAD_PORT)),
            address => Ok(address),
        }
    }
}

impl From<SocketAddr> for Address {
    fn from(address: SocketAddr) -> Self {
        Self {
            host: address.ip().to_string(),
            port: address.port(),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.host.contains(':') {
            write!(f, "[{}]:{}", self.host, self.port)
        } else {
            write!(f, "{}:{}", self.host, self.port)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_address_has_one_spelling() {
        for (text, spelling) in [
            (" 10.0.0.1:1 ", "10.0.0.1:1"),
            ("[0:0::1]:65535", "[::1]:65535"),
            ("DB_1.Example.org:7000", "db_1.example.org:7000"),
        ] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), spelling);
        }
    }

    #[test]
    fn a_bad_address_is_refused_with_its_cause() {
        for (text, cause) in [
            ("host", "HOST:PORT"),
            ("::1:7000", "[ADDRESS]:PORT"),
            ("[host]:7000", "IPv6"),
            (":7000", "neither"),
            ("a\"b:7000", "neither"),
            ("300.1.1.1:7000", "neither"),
            ("host:0", "1 to 65535"),
            ("host:65536", "1 to 65535"),
        ] {
            let error = text.parse::<Address>().unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}
